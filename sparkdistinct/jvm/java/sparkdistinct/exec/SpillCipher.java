package sparkdistinct.exec;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.security.GeneralSecurityException;
import javax.crypto.Cipher;
import javax.crypto.KeyGenerator;
import javax.crypto.SecretKey;
import javax.crypto.spec.IvParameterSpec;
import org.apache.spark.SparkEnv;

/**
 * Encrypts one spill file with AES in counter mode, as Spark does its own, under a key that never
 * leaves this object. Spark's streams cannot seek, and opening one for each record is far too slow.
 */
final class SpillCipher {
  private static final int BLOCK = 16;

  private final Cipher cipher;
  private final SecretKey key;

  SpillCipher() throws IOException {
    try {
      KeyGenerator keys = KeyGenerator.getInstance("AES");
      keys.init(SparkEnv.get().conf().getInt("spark.io.encryption.keySizeBits", 128));
      key = keys.generateKey();
      cipher = Cipher.getInstance("AES/CTR/NoPadding");
    } catch (GeneralSecurityException e) {
      throw new IOException(e);
    }
  }

  /** Encrypts the bytes that go at this position of the file, or decrypts those read there. */
  byte[] apply(long position, byte[] bytes) throws IOException {
    byte[] counter = ByteBuffer.allocate(BLOCK).putLong(8, position / BLOCK).array();
    try {
      cipher.init(Cipher.ENCRYPT_MODE, key, new IvParameterSpec(counter));
      cipher.update(new byte[(int) (position % BLOCK)]);
      return cipher.doFinal(bytes);
    } catch (GeneralSecurityException e) {
      throw new IOException(e);
    }
  }
}
