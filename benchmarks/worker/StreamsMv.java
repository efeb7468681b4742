import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import com.fasterxml.jackson.core.JsonToken;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.Properties;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.Stores;

/**
 * The M and V charts in Kafka Streams, written for speed: the Processor API, raw bytes, Jackson's streaming
 * parser, and a cached in-memory store with a changelog. It does less than shiftwatch: no onset, estimate or
 * episodes. Arguments: brokers, app id, topic, state folder, kM, hM, kV, hV.
 */
public class StreamsMv implements Processor<byte[], byte[], byte[], byte[]> {
  static final JsonFactory JSON = new JsonFactory();
  static final double ROOT_12 = Math.sqrt(12);
  static double kM, hM, kV, hV;

  ProcessorContext<byte[], byte[]> context;
  KeyValueStore<String, byte[]> store;

  @Override
  public void init(ProcessorContext<byte[], byte[]> context) {
    this.context = context;
    store = context.getStateStore("charts");
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    String sensor = null;
    double value = Double.NaN;
    try (JsonParser parser = JSON.createParser(record.value())) {
      parser.nextToken();
      while (parser.nextToken() == JsonToken.FIELD_NAME) {
        String name = parser.currentName();
        parser.nextToken();
        if (name.equals("sensor")) sensor = parser.getText();
        else if (name.equals("value")) value = parser.getDoubleValue();
      }
    } catch (IOException error) {
      return;
    }
    byte[] stored = store.get(sensor);
    ByteBuffer sums = ByteBuffer.wrap(stored == null ? new byte[24] : stored.clone());
    double u = normalCdf((value - 4.2) / 0.1), y = ROOT_12 * (u - 0.5);
    double up = Math.max(0, sums.getDouble(0) + y - kM), down = Math.max(0, sums.getDouble(8) - y - kM);
    double spread = Math.max(0, sums.getDouble(16) + ROOT_12 * (Math.abs(2 * u - 1) - 0.5) - kV);
    if (up >= hM || down >= hM || spread >= hV) {
      context.forward(record.withValue(("{\"stream\":\"" + sensor + "\"}").getBytes(StandardCharsets.UTF_8)));
      up = down = spread = 0;
    }
    store.put(sensor, sums.putDouble(0, up).putDouble(8, down).putDouble(16, spread).array());
  }

  /** Abramowitz and Stegun 26.2.17. */
  static double normalCdf(double z) {
    double t = 1 / (1 + 0.2316419 * Math.abs(z));
    double series = t * (0.319381530 + t * (-0.356563782 + t * (1.781477937 + t * (-1.821255978 + t * 1.330274429))));
    double tail = 0.3989422804014327 * Math.exp(-z * z / 2) * series;
    return z < 0 ? tail : 1 - tail;
  }

  public static void main(String[] args) {
    kM = Double.parseDouble(args[4]);
    hM = Double.parseDouble(args[5]);
    kV = Double.parseDouble(args[6]);
    hV = Double.parseDouble(args[7]);
    Properties settings = new Properties();
    settings.put("bootstrap.servers", args[0]);
    settings.put("application.id", args[1]);
    settings.put("state.dir", args[3]);
    settings.put("commit.interval.ms", 1000);
    settings.put("statestore.cache.max.bytes", 256 << 20);
    settings.put("buffered.records.per.partition", 20000);
    settings.put("consumer.max.poll.records", 10000);
    settings.put("consumer.max.partition.fetch.bytes", 2 << 20);
    settings.put("consumer.receive.buffer.bytes", 1 << 20);
    settings.put("consumer.isolation.level", "read_committed");
    var bytes = Serdes.ByteArray();
    var charts = Stores.keyValueStoreBuilder(Stores.inMemoryKeyValueStore("charts"), Serdes.String(), bytes);
    Topology topology = new Topology()
        .addSource("readings", bytes.deserializer(), bytes.deserializer(), args[2])
        .addProcessor("chart", StreamsMv::new, "readings")
        .addStateStore(charts.withCachingEnabled(), "chart")
        .addSink("signals", args[1] + "-signals", bytes.serializer(), bytes.serializer(), "chart");
    new KafkaStreams(topology, settings).start();
  }
}
