import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.BufferedOutputStream;
import java.io.PrintStream;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.StringJoiner;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.common.TopicPartition;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.utils.Utils;

/** Prints, as lines of JSON, the committed records of the topics whose names start with a prefix. */
public class ReadKafka {
  public static void main(String[] args) {
    Map<String, Object> settings = Map.of(
        "bootstrap.servers", args[0], "isolation.level", "read_committed", "fetch.max.wait.ms", 20, "max.poll.records", 5000);
    try (var consumer = new KafkaConsumer<>(settings, new StringDeserializer(), new StringDeserializer());
        var output = new PrintStream(new BufferedOutputStream(System.out), false, UTF_8)) {
      Map<TopicPartition, Integer> counts = new HashMap<>();
      consumer.listTopics().forEach((topic, partitions) -> {
        if (!topic.startsWith(args[1])) return;
        for (var each : partitions) counts.put(new TopicPartition(topic, each.partition()), partitions.size());
      });
      consumer.assign(counts.keySet());
      if (counts.isEmpty()) return;
      consumer.seekToBeginning(counts.keySet());
      var ends = consumer.endOffsets(counts.keySet());
      while (ends.entrySet().stream().anyMatch(end -> consumer.position(end.getKey()) < end.getValue())) {
        for (var record : consumer.poll(Duration.ofMillis(100))) {
          var headers = new StringJoiner(",", "{", "}");
          record.headers().forEach(each -> headers.add("\"" + each.key() + "\":" + new String(each.value(), UTF_8)));
          int count = counts.get(new TopicPartition(record.topic(), record.partition()));
          int usual = record.key() == null ? 0 : Utils.toPositive(Utils.murmur2(record.key().getBytes(UTF_8))) % count;
          output.println("{\"topic\":\"" + record.topic() + "\",\"partition\":" + record.partition() + ",\"usualPartition\":"
              + usual + ",\"headers\":" + headers + ",\"key\":" + record.key() + ",\"value\":" + record.value() + "}");
        }
      }
    }
  }
}
