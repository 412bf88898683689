-- A change to this file, broker.sql or ledger.sql needs a new version, here and in store.cpp.
-- Times are Unix microseconds on the server's clock. Names are indexed by their digest, since an
-- index entry holds about 2,700 bytes at most. Advisory locks are in the class "PLLN".

CREATE TABLE pillion.format (version bigint NOT NULL);
INSERT INTO pillion.format VALUES (1);

-- Guards every call. Each later version must keep it.
CREATE FUNCTION pillion.readable_by(known bigint) RETURNS boolean STABLE LANGUAGE plpgsql AS $$
DECLARE
  stored bigint := (SELECT version FROM pillion.format);
BEGIN
  IF stored > known THEN
    RAISE 'the schema "pillion" has format %, which is newer than this pillion''s %', stored, known
      USING ERRCODE = 'feature_not_supported';
  END IF;
  RETURN true;
END $$;

CREATE FUNCTION pillion.clock() RETURNS bigint LANGUAGE sql AS $$
  SELECT (date_part('epoch', clock_timestamp()) * 1000000)::bigint
$$;

CREATE TABLE pillion.topics (
  id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  name      bytea NOT NULL,
  last_seq  bigint NOT NULL DEFAULT 0,
  retention bigint
);
CREATE UNIQUE INDEX ON pillion.topics (sha256(name));

CREATE TABLE pillion.messages (
  topic_id     bigint NOT NULL,
  seq          bigint NOT NULL,
  published_at bigint NOT NULL,
  content_type bytea NOT NULL,
  metadata     bytea NOT NULL,
  body         bytea NOT NULL,
  PRIMARY KEY (topic_id, seq)
) WITH (autovacuum_vacuum_scale_factor = 0.05);
ALTER TABLE pillion.messages ALTER body SET STORAGE EXTERNAL; -- uncompressed

CREATE TABLE pillion.groups (
  id       bigint PRIMARY KEY,
  topic_id bigint NOT NULL,
  last_seq bigint NOT NULL, -- the last that was handed out
  name     bytea -- NULL for an ephemeral group, which goes with its lease
);
CREATE UNIQUE INDEX ON pillion.groups (topic_id, sha256(name));

-- What was handed out and is not yet acked.
CREATE TABLE pillion.pending (
  group_id bigint NOT NULL,
  seq      bigint NOT NULL,
  lease_id bigint NOT NULL, -- 0 while nobody holds it
  due_at   bigint NOT NULL DEFAULT 0,
  attempts bigint NOT NULL DEFAULT 0,
  PRIMARY KEY (group_id, seq)
);
-- Partial and led by the lease, so that whatever the statistics say each query has one good index.
CREATE INDEX ON pillion.pending (lease_id) WHERE lease_id <> 0;
CREATE INDEX ON pillion.pending (group_id, due_at, seq) WHERE lease_id = 0;

CREATE TABLE pillion.leases (
  group_id   bigint NOT NULL,
  id         bigint NOT NULL,
  expires_at bigint NOT NULL,
  PRIMARY KEY (group_id, id)
);

CREATE TABLE pillion.keys (
  expires_at bigint,
  name       bytea NOT NULL,
  value      bytea NOT NULL
);
CREATE UNIQUE INDEX ON pillion.keys (sha256(name));
CREATE INDEX ON pillion.keys (expires_at) WHERE expires_at IS NOT NULL;

CREATE TABLE pillion.shelves (
  id       bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
  last_seq bigint NOT NULL,
  size     bigint NOT NULL,
  name     bytea NOT NULL
);
CREATE UNIQUE INDEX ON pillion.shelves (sha256(name));

CREATE TABLE pillion.held (
  shelf_id     bigint NOT NULL,
  seq          bigint NOT NULL,
  due_at       bigint,
  attempts     bigint NOT NULL,
  takes        bigint NOT NULL,
  shelved_at   bigint NOT NULL,
  published_ms bigint,
  blocked      boolean NOT NULL, -- while its lane holds an earlier message
  lane         bytea NOT NULL,
  identity     bytea NOT NULL,
  reason       bytea NOT NULL,
  topic        bytea NOT NULL,
  content_type bytea NOT NULL,
  metadata     bytea NOT NULL,
  body         bytea NOT NULL,
  PRIMARY KEY (shelf_id, seq)
);
ALTER TABLE pillion.held ALTER body SET STORAGE EXTERNAL;
CREATE INDEX ON pillion.held (shelf_id, due_at, seq) WHERE NOT blocked AND due_at IS NOT NULL;
CREATE INDEX ON pillion.held (shelf_id, sha256(lane), seq) WHERE lane <> '';
