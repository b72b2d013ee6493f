import java.io.DataInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.lang.invoke.MethodHandles;
import java.lang.invoke.MethodType;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.Collections;
import java.util.zip.ZipEntry;
import java.util.zip.ZipFile;

/** Prints whatever a jar calls, or fails to implement, that the class path does not agree with. */
public final class Linkage {
  private static final int FIELD = 9, INTERFACE_METHOD = 11;

  public static void main(String[] arguments) throws Exception {
    int members = 0;
    try (ZipFile jar = new ZipFile(arguments[0])) {
      for (ZipEntry entry : Collections.list(jar.entries())) {
        if (!entry.getName().endsWith(".class")) continue;
        String name = entry.getName().replace(".class", "");
        try {
          checkImplemented(load(name));
          members += checkCalls(name, jar.getInputStream(entry));
        } catch (LinkageError | ClassNotFoundException e) {
          System.out.println(name + " needs " + e);
        }
      }
    }
    System.out.println(members + " checked");
  }

  private static void checkImplemented(Class<?> type) {
    if (Modifier.isAbstract(type.getModifiers())) return;
    for (Method method : type.getMethods()) {
      if (Modifier.isAbstract(method.getModifiers())) {
        System.out.println(type.getName() + " lacks " + method);
      }
    }
  }

  /** Reads the constant pool: see The Java Virtual Machine Specification, section 4.4. */
  private static int checkCalls(String user, InputStream bytes) throws IOException {
    DataInputStream in = new DataInputStream(bytes);
    in.readLong();
    int size = in.readUnsignedShort(), checked = 0;
    String[] text = new String[size];
    int[] tag = new int[size], first = new int[size], second = new int[size];
    for (int i = 1; i < size; i++) {
      switch (tag[i] = in.readUnsignedByte()) {
        case 1 -> text[i] = in.readUTF();
        case 5, 6 -> {
          in.readLong();
          i++;
        }
        case 7, 8, 16 -> first[i] = in.readUnsignedShort();
        case 15 -> in.readNBytes(3);
        default -> {
          first[i] = in.readUnsignedShort();
          second[i] = in.readUnsignedShort();
        }
      }
    }
    for (int i = 1; i < size; i++) {
      if (tag[i] < FIELD || tag[i] > INTERFACE_METHOD) continue;
      String owner = text[first[first[i]]];
      String name = text[first[second[i]]], descriptor = text[second[second[i]]];
      if (owner.startsWith("java/") || owner.startsWith("[")) continue;
      checked++;
      if (!links(tag[i], owner, name, descriptor)) {
        System.out.println(user + " needs " + owner + "." + name + descriptor);
      }
    }
    return checked;
  }

  private static boolean links(int tag, String owner, String name, String descriptor) {
    try {
      Class<?> type = load(owner);
      MethodHandles.Lookup lookup = MethodHandles.lookup();
      String signature = tag == FIELD ? "()" + descriptor : descriptor;
      MethodType method = MethodType.fromMethodDescriptorString(signature, null);
      if (tag == FIELD) lookup.findGetter(type, name, method.returnType());
      // A call is compiled for a class or for an interface, and links only to that.
      else if (type.isInterface() != (tag == INTERFACE_METHOD)) return false;
      else if (name.equals("<init>")) lookup.findConstructor(type, method);
      else lookup.findVirtual(type, name, method);
      return true;
    } catch (IllegalAccessException staticOrNotPublic) {
      return true;
    } catch (ReflectiveOperationException | TypeNotPresentException e) {
      return false;
    }
  }

  private static Class<?> load(String name) throws ClassNotFoundException {
    return Class.forName(name.replace('/', '.'), false, ClassLoader.getSystemClassLoader());
  }
}
