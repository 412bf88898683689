// The test app on the Go SDK. ../test_apps.py says what it does.
package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"sync"

	dapr "github.com/dapr/go-sdk/client"
	"github.com/dapr/go-sdk/service/common"
	"github.com/dapr/go-sdk/service/grpc"
	"github.com/dapr/go-sdk/service/http"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/status"
)

type object = map[string]any

type step struct {
	Name, Pubsub, Topic string
	Metadata            map[string]string
	Bulk                bool
	Orders              []any
}

var (
	seen    sync.Map
	address = "127.0.0.1:" + os.Getenv("APP_PORT")
	modes   = map[string]func(dapr.Client){
		"http": func(dapr.Client) { serve(http.NewService(address)) },
		"grpc": func(dapr.Client) { serve(must(grpc.NewService(address))) },
	}
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func report(line object) {
	fmt.Printf("report %s\n", must(json.Marshal(line)))
}

func handle(handler string, event *common.TopicEvent) string {
	var order map[string]string
	check(event.Struct(&order))
	report(object{"handler": handler, "order": order})
	if _, again := seen.LoadOrStore(order["id"], true); again {
		return "SUCCESS"
	}
	return order["answer"]
}

func callback(handler string) common.TopicEventHandler {
	return func(_ context.Context, event *common.TopicEvent) (retry bool, err error) {
		if answer := handle(handler, event); answer != "SUCCESS" {
			return answer == "RETRY", errors.New(answer)
		}
		return false, nil
	}
}

func serve(service common.Service) {
	orders := common.Subscription{PubsubName: "pubsub", Topic: "orders", Route: "/orders"}
	refunds := orders
	refunds.Route, refunds.Match = "/refunds", "event.type == 'refund'"
	check(service.AddTopicEventHandler(&orders, callback("orders")))
	check(service.AddTopicEventHandler(&refunds, callback("refunds")))
	go func() { check(service.Start()) }()
}

func describe(err error) object {
	var cause interface{ GRPCStatus() *status.Status }
	if !errors.As(err, &cause) {
		log.Fatal(err)
	}
	outcome := object{"code": code.Code(cause.GRPCStatus().Code()).String(), "resource": nil}
	for _, detail := range cause.GRPCStatus().Details() {
		switch detail := detail.(type) {
		case *errdetails.ErrorInfo:
			outcome["reason"] = detail.Reason
		case *errdetails.ResourceInfo:
			outcome["resource"] = detail.ResourceName
		}
	}
	return outcome
}

func publish(client dapr.Client, s step) object {
	var result dapr.PublishEventsResponse
	if s.Bulk {
		result = client.PublishEvents(context.Background(), s.Pubsub, s.Topic, s.Orders)
	} else {
		metadata := dapr.PublishEventWithMetadata(s.Metadata)
		result.Error = client.PublishEvent(context.Background(), s.Pubsub, s.Topic, s.Orders[0], metadata)
	}
	if result.Error != nil {
		return describe(result.Error)
	}
	return object{"failed": len(result.FailedEvents)}
}

func main() {
	client := must(dapr.NewClient())
	modes[os.Args[1]](client)

	var steps []step
	check(json.Unmarshal(must(os.ReadFile(os.Args[2])), &steps))
	for _, s := range steps {
		report(object{"step": s.Name, "outcome": publish(client, s)})
	}
	select {}
}
