CREATE TABLE outbox (
  id INTEGER PRIMARY KEY AUTOINCREMENT, -- a reused id could give two events one identity
  topic TEXT NOT NULL,
  data TEXT NOT NULL,
  inserted_at TEXT NOT NULL DEFAULT (strftime('%Y-%m-%dT%H:%M:%fZ', 'now')),
  content_type TEXT,
  metadata TEXT
);
CREATE INDEX outbox_topic_idx ON outbox (topic, id);
