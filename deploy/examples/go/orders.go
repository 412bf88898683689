// Publishes three orders over gRPC and receives them over HTTP.
//
//	go mod init orders && go get github.com/dapr/go-sdk@v1.11.0 && go mod tidy
//	pillion --app-id orders --app-port 3000 &
//	APP_PORT=3000 go run .
package main

import (
	"context"
	"log"
	"os"

	dapr "github.com/dapr/go-sdk/client"
	"github.com/dapr/go-sdk/service/common"
	"github.com/dapr/go-sdk/service/http"
)

type Order struct {
	ID int `json:"id"`
}

func onOrder(_ context.Context, event *common.TopicEvent) (retry bool, err error) {
	var order Order
	if err := event.Struct(&order); err != nil {
		return false, err // dropped, since it would fail again
	}
	log.Println("received order", order.ID)
	return false, nil
}

func main() {
	client, err := dapr.NewClient()
	if err != nil {
		log.Fatal(err)
	}
	for id := 1; id <= 3; id++ {
		if err := client.PublishEvent(context.Background(), "pubsub", "orders", Order{id}); err != nil {
			log.Fatal(err)
		}
	}

	service := http.NewService("127.0.0.1:" + os.Getenv("APP_PORT"))
	orders := &common.Subscription{PubsubName: "pubsub", Topic: "orders", Route: "/orders"}
	if err := service.AddTopicEventHandler(orders, onOrder); err != nil {
		log.Fatal(err)
	}
	log.Fatal(service.Start())
}
