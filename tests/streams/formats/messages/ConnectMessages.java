import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.util.Date;
import java.util.Map;
import org.apache.kafka.connect.data.*;
import org.apache.kafka.connect.json.JsonConverter;

/** Prints what Connect's own JsonConverter makes of one row: a key and a value for each of its settings. */
public class ConnectMessages {
    public static void main(String[] arguments) {
        Schema keySchema = SchemaBuilder.struct().field("sensor", Schema.STRING_SCHEMA).build();
        Schema rowSchema = SchemaBuilder.struct()
            .field("heat", Decimal.schema(3))
            .field("flow", Schema.FLOAT64_SCHEMA)
            .field("gas", Schema.OPTIONAL_FLOAT64_SCHEMA)
            .field("draught", Schema.FLOAT64_SCHEMA)
            .field("day", org.apache.kafka.connect.data.Date.SCHEMA)
            .field("at", Timestamp.SCHEMA)
            .build();
        Struct key = new Struct(keySchema).put("sensor", "kiln");
        Struct row = new Struct(rowSchema)
            .put("heat", new BigDecimal("-812.125"))
            .put("flow", 1.5e-7)
            .put("draught", Double.NaN)
            .put("day", new Date(1767225600000L))
            .put("at", new Date(1767225600040L));
        for (Map<String, String> settings : java.util.List.of(
                Map.<String, String>of(),
                Map.of("decimal.format", "numeric"),
                Map.of("decimal.format", "numeric", "schemas.enable", "false"))) {
            print(settings, true, key);
            print(settings, false, row);
        }
    }

    static void print(Map<String, String> settings, boolean isKey, Struct struct) {
        JsonConverter converter = new JsonConverter();
        converter.configure(settings, isKey);
        byte[] message = converter.fromConnectData("plant", struct.schema(), struct);
        System.out.println(new String(message, StandardCharsets.UTF_8));
    }
}
