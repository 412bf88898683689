#include "components/broker/sqlite/schema.h"

namespace pillion::broker::sqlite {

// Any change here needs a new version, and the same change in docs/brokers/sqlite.md.
const pillion::sqlite::Format kFormat{.name = "a pillion broker",
                                      .application_id = 0x504c4c4e,  // "PLLN"
                                      .version = 1,
                                      .schema = R"(
CREATE TABLE clock (
  boot_id   TEXT NOT NULL,
  booted_at INTEGER NOT NULL,
  seen_at   INTEGER NOT NULL
) STRICT;
INSERT INTO clock VALUES ('none', 0, 0);

CREATE TABLE topics (
  id        INTEGER PRIMARY KEY,
  name      TEXT NOT NULL UNIQUE,
  last_seq  INTEGER NOT NULL DEFAULT 0,
  revision  INTEGER NOT NULL DEFAULT 0,
  retention INTEGER -- reserved
) STRICT;
CREATE INDEX topics_by_revision ON topics (revision);

CREATE TABLE messages (
  id           INTEGER PRIMARY KEY,
  topic_id     INTEGER NOT NULL,
  seq          INTEGER NOT NULL,
  published_at INTEGER NOT NULL,
  content_type TEXT NOT NULL,
  metadata     BLOB NOT NULL,
  body         BLOB NOT NULL
) STRICT;
CREATE UNIQUE INDEX messages_by_topic ON messages (topic_id, seq);

CREATE TABLE groups (
  id       INTEGER PRIMARY KEY AUTOINCREMENT,
  topic_id INTEGER NOT NULL,
  name     TEXT NOT NULL,
  cursor   INTEGER NOT NULL, -- the last seq that was handed out
  UNIQUE (topic_id, name)
) STRICT;

-- What is behind a cursor and not yet acked.
CREATE TABLE pending (
  group_id INTEGER NOT NULL,
  seq      INTEGER NOT NULL,
  lease_id INTEGER NOT NULL, -- 0 while nobody holds it
  due_at   INTEGER NOT NULL DEFAULT 0,
  attempts INTEGER NOT NULL DEFAULT 0,
  PRIMARY KEY (group_id, seq)
) STRICT, WITHOUT ROWID;
CREATE INDEX pending_by_lease ON pending (group_id, lease_id, due_at);

CREATE TABLE leases (
  id         INTEGER PRIMARY KEY,
  group_id   INTEGER NOT NULL,
  expires_at INTEGER NOT NULL
) STRICT
)"};

}  // namespace pillion::broker::sqlite
