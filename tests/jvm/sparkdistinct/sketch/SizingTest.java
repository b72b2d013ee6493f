package sparkdistinct.sketch;

import static org.junit.jupiter.api.Assertions.assertEquals;

import com.fasterxml.jackson.core.type.TypeReference;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.MethodSource;

/** Sizes and refusals are Python's, which test_junit.py writes to the file that `sizes` names. */
class SizingTest {
  private static final ObjectMapper JSON = new ObjectMapper();

  static List<JsonNode> cases() throws IOException {
    return JSON.readValue(new File(System.getProperty("sizes")), new TypeReference<>() {});
  }

  @ParameterizedTest
  @MethodSource("cases")
  void aKindSizesItselfAsPythonDoes(JsonNode asked) {
    Map<String, Object> options = JSON.convertValue(asked.get("options"), new TypeReference<>() {});
    String found;
    try {
      Header header = Kinds.named(asked.get("method").asText()).header(options);
      found = header.size + " " + header.groups + " " + header.seed;
    } catch (IllegalArgumentException refusal) {
      found = refusal.getMessage();
    }
    assertEquals(asked.get("answer").asText(), found);
  }
}
