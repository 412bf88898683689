CREATE TABLE outbox (
  id bigserial PRIMARY KEY,
  topic text NOT NULL,
  data json NOT NULL, -- keeps the bytes, unlike jsonb; use text or bytea for other content types
  inserted_at timestamptz NOT NULL DEFAULT now(),
  content_type text,
  metadata jsonb
);
CREATE INDEX outbox_topic_idx ON outbox (topic, id);

-- Wakes the relays at each commit. Without it they poll.
CREATE OR REPLACE FUNCTION pillion_outbox_notify() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
  NOTIFY pillion_outbox;
  RETURN NULL;
END $$;
CREATE TRIGGER outbox_notify AFTER INSERT ON outbox
  FOR EACH STATEMENT EXECUTE FUNCTION pillion_outbox_notify();
