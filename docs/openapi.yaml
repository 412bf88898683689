openapi: 3.1.0
info:
  title: pillion
  version: 0.1.0
  summary: The routes on a sidecar's HTTP port
  description: |
    A route that the Configuration's API lists leave out answers 404. Dapr's other APIs, such as
    state, answer 501. The public port serves the health routes and `GET /v1.0/metadata` with no
    token, and the metrics port serves Prometheus text on every path.
servers:
  - url: http://localhost:3500
security:
  - token: []
  - {}
tags:
  - {name: dapr, description: "Dapr's API, which its SDKs call"}
  - {name: pull, description: "Receiving without a push. Fields may also come in the query, and in any letter case"}
  - {name: admin, description: For operators and tests}
  - {name: console, description: The web page}

paths:
  /v1.0/publish/{pubsub}/{topic}:
    parameters: &destination
      - {name: pubsub, in: path, required: true, schema: {type: string}}
      - {name: topic, in: path, required: true, schema: {type: string}, description: It may hold slashes}
      - name: metadata
        in: query
        description: Each key after `metadata.`, as in `metadata.pillion.deliverAfter=10s`
        style: form
        explode: true
        schema:
          type: object
          propertyNames: {pattern: '^metadata\.'}
          additionalProperties: {type: string}
    post:
      operationId: publish
      summary: Publish a message
      tags: [dapr]
      parameters: &testId
        - {name: pillion-test-id, in: header, schema: {type: string}, description: "In test mode, whose messages these are"}
      requestBody: &payload
        description: The data, or with `application/cloudevents+json` a whole event
        content:
          "*/*": {}
      responses: &published
        "204":
          description: The broker has it
          headers: &messageId
            pillion-message-id:
              description: The `id` that a subscriber sees. A raw payload has none
              schema: {type: string}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500":
          description: The broker has failed, the body is too large, or it is a malformed CloudEvent
          content: &error
            application/json:
              schema: {$ref: "#/components/schemas/Error"}
    put:
      operationId: publishByPut
      summary: The same as POST
      tags: [dapr]
      parameters: *testId
      requestBody: *payload
      responses: *published

  /v1.0/publish/bulk/{pubsub}/{topic}:
    parameters: *destination
    post:
      operationId: publishBulk
      summary: Publish many messages
      tags: [dapr]
      parameters: *testId
      requestBody: &entries
        required: true
        content:
          application/json:
            schema: {type: array, items: {$ref: "#/components/schemas/Entry"}}
      responses: &publishedInBulk
        "204": {description: The broker has them all}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500":
          description: The listed entries have failed, or with no list, all have
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/FailedEntries"}
                  - {$ref: "#/components/schemas/Error"}
    put:
      operationId: publishBulkByPut
      summary: The same as POST
      tags: [dapr]
      parameters: *testId
      requestBody: *entries
      responses: *publishedInBulk

  /v1.0-alpha1/publish/bulk/{pubsub}/{topic}:
    parameters: *destination
    post:
      operationId: publishBulkAlpha
      summary: The older name of the bulk route
      tags: [dapr]
      parameters: *testId
      requestBody: *entries
      responses: *publishedInBulk
    put:
      operationId: publishBulkAlphaByPut
      summary: The same as POST
      tags: [dapr]
      parameters: *testId
      requestBody: *entries
      responses: *publishedInBulk

  /v1.0/invoke/{app}/method/{path}:
    summary: Call a method of another app
    description: >-
      Any HTTP method works. So does any path that has no route of its own, with the header
      `dapr-app-id` naming the app.
    parameters:
      - {name: app, in: path, required: true, schema: {type: string}, description: "An app id, or `id.namespace`"}
      - {name: path, in: path, required: true, schema: {type: string}, description: It may hold slashes}
    get:
      operationId: invokeByGet
      tags: [dapr]
      responses: &invoked
        "401": {$ref: "#/components/responses/Unauthorized"}
        default:
          description: >-
            The app's answer; or the error `ERR_DIRECT_INVOKE`, with 400 for a bad call, 403 if
            `pillion.canInvoke` forbids it, 413 for a large body and 500 if the app is out of reach
          content:
            "*/*": {}
    post:
      operationId: invokeByPost
      tags: [dapr]
      requestBody: &anything
        content:
          "*/*": {}
      responses: *invoked
    put: {operationId: invokeByPut, tags: [dapr], requestBody: *anything, responses: *invoked}
    patch: {operationId: invokeByPatch, tags: [dapr], requestBody: *anything, responses: *invoked}
    delete: {operationId: invokeByDelete, tags: [dapr], responses: *invoked}

  /v1.0/healthz:
    get:
      operationId: getHealth
      summary: Whether the brokers and the app have been reached
      tags: [dapr]
      security: []
      parameters:
        - {name: appid, in: query, schema: {type: string}, description: Fail unless this is the app id}
      responses: &health
        "204": {description: Ready}
        "500": {description: Not ready, content: *error}

  /v1.0/healthz/outbound:
    get:
      operationId: getOutboundHealth
      summary: Whether the brokers have been reached
      tags: [dapr]
      security: []
      responses: *health

  /v1.0/metadata:
    get:
      operationId: getMetadata
      summary: Describe the components, the subscriptions and the app, in Dapr's terms
      tags: [dapr]
      responses:
        "200":
          description: Empty lists are left out
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Description"}
        "401": {$ref: "#/components/responses/Unauthorized"}

  /v1.0/metadata/{key}:
    put:
      operationId: setMetadata
      summary: Set a value in `extended`, until the sidecar stops
      tags: [dapr]
      parameters:
        - {name: key, in: path, required: true, schema: {type: string}}
      requestBody:
        content:
          text/plain:
            schema: {type: string}
      responses:
        "204": {description: Set}
        "400": {description: "There would be more than 1,024 keys or 1 MiB", content: *error}
        "401": {$ref: "#/components/responses/Unauthorized"}

  /v1.0/shutdown:
    post:
      operationId: shutDown
      summary: Drain and exit
      tags: [dapr]
      parameters:
        - {name: dapr-force-shutdown, in: header, schema: {type: boolean}, description: Exit without draining}
      responses:
        "204": {description: The shutdown has begun}
        "401": {$ref: "#/components/responses/Unauthorized"}

  /api/Publish:
    post:
      operationId: pullPublish
      summary: Publish to the pull API's topic
      tags: [pull]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [Content, Context]
              properties:
                Content: {type: string, contentEncoding: base64}
                Context: {type: object, description: Up to 64 KiB of values for filters}
                MessageId: {type: string, maxLength: 128, description: A repeat is accepted and discarded}
                Label: {type: string, maxLength: 1024}
      responses:
        "202": {description: The broker has it, headers: *messageId}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /api/Subscribe:
    post:
      operationId: pullSubscribe
      summary: Wait for messages, and lock or delete them
      tags: [pull]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [Subscription]
              properties:
                Subscription: {type: string, maxLength: 64, description: It is created if it is new}
                Filter: {type: string, maxLength: 1024, description: A SQL filter. Each call replaces it}
                SkipSubscriptionUpsert: {type: boolean, default: false}
                BatchSize: {type: integer, minimum: 1, maximum: 1000, default: 10}
                TimeoutMilliseconds: {type: integer, minimum: 0, maximum: 3600000, default: 60000}
                ShouldDeleteOnReceive: {type: boolean, default: false}
                SequenceNumber: {$ref: "#/components/schemas/Sequence", description: Fetch this deferred message}
      responses:
        "200":
          description: None at the timeout
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/PulledMessage"}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /api/Acknowledge:
    post:
      operationId: pullAcknowledge
      summary: Settle a locked or deferred message
      tags: [pull]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              required: [Subscription, SequenceNumber]
              properties:
                Subscription: {type: string}
                SequenceNumber: {$ref: "#/components/schemas/Sequence"}
                AcknowledgementType: {enum: [Complete, Abandon, Defer, DeadLetter, Renew], default: Complete}
                DeadLetterReason: {type: string, maxLength: 1024, default: DeadLetteredByReceiver}
                IgnoreNotFoundException: {type: boolean, default: false}
      responses:
        "202": {description: Settled}
        "400": {description: "The request is wrong, or the message is not found", content: *error}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /pillion/v1:
    get:
      operationId: describeSidecar
      summary: Name the app, its pub/subs and the routes that it may call
      tags: [admin]
      responses:
        "200":
          description: The sidecar
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Sidecar"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /pillion/v1/subscriptions:
    get:
      operationId: listSubscriptions
      summary: List the push subscriptions, and then the pull API's
      tags: [admin]
      responses:
        "200":
          description: It waits up to 2 seconds for the brokers' counts
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Subscription"}}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /pillion/v1/subscriptions/{id}/pause:
    parameters: &subscription
      - {name: id, in: path, required: true, schema: {type: string}, description: From the list of subscriptions}
    post:
      operationId: pause
      summary: Stop delivering, on every replica that shares the ledger
      tags: [admin]
      responses: &switched
        "204": {description: Done}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500": {$ref: "#/components/responses/LedgerFailure"}

  /pillion/v1/subscriptions/{id}/resume:
    parameters: *subscription
    post:
      operationId: resume
      summary: Deliver again
      tags: [admin]
      responses: *switched

  /pillion/v1/subscriptions/{id}/dead-letters:
    parameters: *subscription
    get:
      operationId: listDeadLetters
      summary: List dead letters, oldest first
      tags: [admin]
      parameters:
        - {name: after, in: query, schema: {type: integer, minimum: 0, default: 0}, description: The last page's `next`}
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000, default: 100}}
      responses:
        "200":
          description: A page
          content:
            application/json:
              schema:
                type: object
                required: [items, next]
                properties:
                  items: {type: array, items: {$ref: "#/components/schemas/DeadLetter"}}
                  next: {type: [integer, "null"], description: Null on the last page}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500": {$ref: "#/components/responses/LedgerFailure"}
    delete:
      operationId: purgeDeadLetters
      summary: Delete dead letters
      tags: [admin]
      requestBody: &selection
        description: With no body, or no `sequences`, all of them
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                sequences: {type: array, items: {$ref: "#/components/schemas/Sequence"}}
      responses:
        "200":
          description: How many there were
          content:
            application/json:
              schema:
                type: object
                required: [purged]
                properties:
                  purged: {$ref: "#/components/schemas/Count"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500": {$ref: "#/components/responses/LedgerFailure"}

  /pillion/v1/subscriptions/{id}/dead-letters/redrive:
    parameters: *subscription
    post:
      operationId: redriveDeadLetters
      summary: Deliver dead letters again, to this subscription alone
      tags: [admin]
      requestBody: *selection
      responses:
        "200":
          description: How many there were
          content:
            application/json:
              schema:
                type: object
                required: [redriven]
                properties:
                  redriven: {$ref: "#/components/schemas/Count"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "500": {$ref: "#/components/responses/LedgerFailure"}

  /pillion/v1/tail:
    get:
      operationId: tail
      summary: Copy what anyone publishes to a topic
      description: >-
        With no cursor it answers, with no items, as soon as it listens. With one it waits for
        what follows.
      tags: [admin]
      parameters:
        - {name: pubsub, in: query, required: true, schema: {type: string}}
        - {name: topic, in: query, required: true, schema: {type: string}}
        - {name: cursor, in: query, schema: {type: string}, description: From the last answer}
        - {name: waitMs, in: query, schema: {type: integer, minimum: 0, maximum: 60000, default: 20000}}
      responses:
        "200":
          description: A page, which may be empty
          content:
            application/json:
              schema: {$ref: "#/components/schemas/TailPage"}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /pillion/v1/test/published:
    parameters:
      - {name: testId, in: query, schema: {type: string}, description: "By default, the header `pillion-test-id`"}
      - {name: topic, in: query, schema: {type: string}, description: "By default, all"}
    get:
      operationId: listTestEvents
      summary: With --test-mode, list what a test has published
      tags: [admin]
      responses:
        "200":
          description: In the order of publishing
          content:
            application/json:
              schema: {type: array, items: {$ref: "#/components/schemas/Event"}}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
    delete:
      operationId: forgetTestEvents
      summary: With --test-mode, forget what a test has published
      tags: [admin]
      responses:
        "204": {description: Forgotten}
        "400": {$ref: "#/components/responses/Invalid"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}

  /pillion/:
    get:
      operationId: getConsole
      summary: The console's page. Without the last slash, a redirect to it
      tags: [console]
      security: []
      responses:
        "200":
          description: The page
          content:
            text/html: {}
        "403": {$ref: "#/components/responses/Forbidden"}

  /pillion/assets/{file}:
    get:
      operationId: getConsoleAsset
      summary: A file that the page loads
      tags: [console]
      security: []
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}}
      responses:
        "200":
          description: The file
          content:
            text/javascript: {}
            text/css: {}
            image/svg+xml: {}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}

components:
  securitySchemes:
    token:
      type: apiKey
      in: header
      name: dapr-api-token
      description: Needed if the sidecar has DAPR_API_TOKEN

  responses:
    Invalid: {description: "The request is wrong, or asks for what the broker or ledger cannot give", content: *error}
    Unauthorized:
      description: The token is missing or wrong
      content:
        text/plain:
          schema: {type: string}
    Forbidden: {description: "The scopes forbid the topic, or the Origin or Host is foreign", content: *error}
    NotFound: {description: "What the request names is unknown, or the feature is off", content: *error}
    TooLarge: {description: The body is over --max-body-size, content: *error}
    LedgerFailure: {description: The ledger is out of reach, content: *error}
    Unavailable: {description: Trying again later may help, content: *error}

  schemas:
    Count: {type: integer, minimum: 0}
    CountIfKnown: {type: [integer, "null"], minimum: 0}
    Sequence: {type: integer, minimum: 1}
    Strings: {type: object, additionalProperties: {type: string}}

    Error:
      type: object
      required: [errorCode, message]
      properties:
        errorCode: {type: string, pattern: "^ERR_"}
        message: {type: string}
        details:
          type: array
          description: Of a publish, as google.rpc.ResourceInfo and ErrorInfo
          items: {type: object, required: ["@type"]}

    Event:
      type: object
      description: >-
        The message's own bytes if they are a JSON object, as a CloudEvent is. Any others are in the
        `data_base64` of an event that is made for them.

    Entry:
      type: object
      required: [entryId, event, contentType]
      properties:
        entryId: {type: string, minLength: 1, description: Unique in the request}
        event: {description: "JSON for a JSON type, a string for text, and base64 for application/octet-stream"}
        contentType: {type: string}
        metadata: {$ref: "#/components/schemas/Strings"}

    FailedEntries:
      type: object
      required: [failedEntries, errorCode]
      properties:
        errorCode: {const: ERR_PUBSUB_PUBLISH_MESSAGE}
        failedEntries:
          type: array
          items:
            type: object
            required: [entryId, entryID, error]
            properties:
              entryId: {type: string}
              entryID: {type: string, description: "The same, as the JavaScript SDK reads it"}
              error: {type: string}

    Description:
      type: object
      required: [id, runtimeVersion, extended, appConnectionProperties, actorRuntime]
      properties:
        id: {type: string}
        runtimeVersion: {type: string, description: The release of daprd that pillion stands in for}
        enabledFeatures: {type: array, items: {type: string}}
        extended: {$ref: "#/components/schemas/Strings"}
        components:
          type: array
          items:
            type: object
            required: [name, type]
            properties:
              name: {type: string}
              type: {type: string}
              version: {type: string}
              capabilities: {type: array, items: {type: string}}
        subscriptions:
          type: array
          items:
            type: object
            required: [pubsubname, topic, deadLetterTopic, type]
            properties:
              pubsubname: {type: string}
              topic: {type: string}
              metadata: {$ref: "#/components/schemas/Strings"}
              deadLetterTopic: {type: string}
              type: {enum: [DECLARATIVE, PROGRAMMATIC, STREAMING]}
              rules:
                type: array
                items:
                  type: object
                  properties:
                    match: {type: string}
                    path: {type: string}
        appConnectionProperties:
          type: object
          required: [protocol, channelAddress]
          properties:
            port: {type: integer}
            protocol: {enum: [http, https, h2c, grpc, grpcs]}
            channelAddress: {type: string}
            maxConcurrency: {type: integer}
            health:
              type: object
              properties:
                healthCheckPath: {type: string}
                healthProbeInterval: {type: string}
                healthProbeTimeout: {type: string}
                healthThreshold: {type: integer}
        actorRuntime:
          type: object
          properties:
            runtimeStatus: {const: DISABLED}
            hostReady: {const: false}
            placement: {type: string}
        resiliencies:
          type: array
          items:
            type: object
            properties:
              name: {type: string}

    PulledMessage:
      type: object
      required: [subscription, content, context, sequenceNumber, messageId, deliveryCount]
      properties:
        subscription: {type: string}
        content: {type: string, contentEncoding: base64}
        context: {type: object}
        sequenceNumber: {$ref: "#/components/schemas/Sequence"}
        messageId: {type: string}
        label: {type: string}
        deliveryCount: {type: integer, minimum: 1}

    Sidecar:
      type: object
      required: [appId, version, testMode, pubsubs, routes]
      properties:
        appId: {type: string}
        version: {type: string, description: pillion's own}
        testMode: {type: boolean}
        pubsubs:
          type: array
          items:
            type: object
            required: [name, type]
            properties:
              name: {type: string}
              type: {type: string}
        routes:
          type: array
          items: {type: string, examples: ["POST /v1.0/publish/{pubsub}/{topic}"]}

    Subscription:
      type: object
      required: [id, pubsub, topic, name, state, backlog, inFlight, deadLetters, lastError, totals]
      properties:
        id: {type: string, description: Safe in a URL}
        pubsub: {type: string}
        topic: {type: string}
        name: {type: string, description: Empty unless it is named}
        state: {enum: [starting, running, paused, failed]}
        backlog: {$ref: "#/components/schemas/CountIfKnown"}
        inFlight: {$ref: "#/components/schemas/CountIfKnown"}
        deadLetters: {$ref: "#/components/schemas/CountIfKnown"}
        lastError: {type: string, description: "Why it has failed or is paused, or else its last failed delivery"}
        totals:
          type: [object, "null"]
          description: Of this sidecar's calls to the app since the subscription started. Null for the pull API
          required: [succeeded, failed, calls, callMicroseconds]
          properties:
            succeeded: {$ref: "#/components/schemas/Count", description: Messages}
            failed: {$ref: "#/components/schemas/Count", description: "Messages with any other answer, each attempt counted"}
            calls: {$ref: "#/components/schemas/Count", description: A batch is one}
            callMicroseconds: {$ref: "#/components/schemas/Count", description: The time of all those calls}

    DeadLetter:
      type: object
      required: [sequence, reason, attempts, time, event, metadata]
      properties:
        sequence: {$ref: "#/components/schemas/Sequence"}
        reason: {type: string}
        attempts: {$ref: "#/components/schemas/Count"}
        time: {type: string, format: date-time, description: When it was given up on}
        event: {$ref: "#/components/schemas/Event"}
        metadata: {$ref: "#/components/schemas/Strings"}

    TailPage:
      type: object
      required: [cursor, items, skipped]
      properties:
        cursor: {type: string}
        skipped: {$ref: "#/components/schemas/Count", description: Messages that were not kept for this reader}
        restarted: {const: true, description: "The cursor had lapsed, so any number may have been missed"}
        items:
          type: array
          items:
            type: object
            required: [time, event, metadata]
            properties:
              time: {type: string, format: date-time, description: "When the broker got it, or else the sidecar"}
              event: {$ref: "#/components/schemas/Event"}
              metadata: {$ref: "#/components/schemas/Strings"}
