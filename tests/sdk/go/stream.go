// An older Go gets an SDK from before streaming subscriptions: see ../setup.sh.
//go:build go1.23

package main

import (
	"context"

	dapr "github.com/dapr/go-sdk/client"
	"github.com/dapr/go-sdk/service/common"
)

func init() {
	modes["stream"] = func(client dapr.Client) {
		options := dapr.SubscriptionOptions{PubsubName: "pubsub", Topic: "orders"}
		handler := func(event *common.TopicEvent) common.SubscriptionResponseStatus {
			return common.SubscriptionResponseStatus(handle("orders", event))
		}
		must(client.SubscribeWithHandler(context.Background(), options, handler))
	}
}
