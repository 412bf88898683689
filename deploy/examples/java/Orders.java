// Publishes three orders and receives them on a stream, so the app needs no port.
//
//   mvn -q dependency:copy-dependencies
//   pillion --app-id orders &
//   java -cp 'target/dependency/*' Orders.java

import io.dapr.client.DaprClientBuilder;
import io.dapr.utils.TypeRef;

public class Orders {
  public record Order(int id) {}

  public static void main(String[] args) {
    var client = new DaprClientBuilder().build();
    client.waitForSidecar(60_000).block();
    for (int id = 1; id <= 3; id++) {
      client.publishEvent("pubsub", "orders", new Order(id)).block();
    }

    new DaprClientBuilder()
        .buildPreviewClient()
        .subscribeToTopic("pubsub", "orders", TypeRef.get(Order.class))
        .doOnNext(order -> System.out.println("received order " + order.id()))
        .blockLast();
  }
}
