-- The broker. Each call is one statement and one transaction, so no lock waits for a round trip.

CREATE FUNCTION pillion.provide_topic(_name bytea) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF NOT EXISTS (SELECT FROM pillion.topics WHERE sha256(name) = sha256(_name)) THEN
    INSERT INTO pillion.topics (name) VALUES (_name) ON CONFLICT DO NOTHING;
  END IF;
  RETURN (SELECT id FROM pillion.topics WHERE sha256(name) = sha256(_name));
END $$;

CREATE FUNCTION pillion.announce(_topic bigint) RETURNS void LANGUAGE sql AS $$
  SELECT pg_notify('pillion_' || _topic, '')
$$;

-- For changes whose loss in a crash of the server costs a repeat, never a message.
CREATE FUNCTION pillion.skip_sync() RETURNS text LANGUAGE sql AS $$
  SELECT set_config('synchronous_commit', 'off', true)
$$;

-- Numbers come from the topic's row, which stays locked until the commit. So they become visible
-- in order and without gaps, and a group's cursor cannot pass a message that is yet to commit, as
-- it could with a SEQUENCE. Topics are locked in order of name, against deadlocks.
CREATE FUNCTION pillion.publish(_topics bytea[], _types bytea[], _metadata bytea[], _bodies bytea[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  part record;
  topic bigint;
  base bigint;
BEGIN
  FOR part IN
    SELECT name, count(*) AS size, array_agg(type ORDER BY n) AS types,
           array_agg(metadata ORDER BY n) AS metadata, array_agg(body ORDER BY n) AS bodies
    FROM unnest(_topics, _types, _metadata, _bodies) WITH ORDINALITY u(name, type, metadata, body, n)
    GROUP BY name ORDER BY name
  LOOP
    topic := pillion.provide_topic(part.name);
    UPDATE pillion.topics SET last_seq = last_seq + part.size WHERE id = topic
      RETURNING last_seq - part.size INTO base;
    INSERT INTO pillion.messages
      SELECT topic, base + n, pillion.clock(), type, metadata, body
      FROM unnest(part.types, part.metadata, part.bodies) WITH ORDINALITY u(type, metadata, body, n);
    PERFORM pillion.announce(topic);
  END LOOP;
END $$;

-- The last number of a topic that retention has removed.
CREATE FUNCTION pillion.removed_through(_topic bigint) RETURNS bigint STABLE LANGUAGE sql AS $$
  SELECT coalesce((SELECT min(seq) - 1 FROM pillion.messages WHERE topic_id = _topic), last_seq)
  FROM pillion.topics WHERE id = _topic
$$;

CREATE FUNCTION pillion.renew(_group bigint, _lease bigint, _span bigint)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  INSERT INTO pillion.leases VALUES (_group, _lease, pillion.clock() + _span)
    ON CONFLICT (group_id, id) DO UPDATE SET expires_at = excluded.expires_at;
END $$;

-- Creates what is missing, and has this connection listen. A new group takes the lease's id. An
-- ephemeral one that was taken for dead goes on after _resume.
CREATE FUNCTION pillion.enter(_topic bytea, _name bytea, _lease bigint, _span bigint,
                              _newest boolean, _resume bigint)
RETURNS TABLE (group_id bigint, handed_out bigint, channel text) LANGUAGE plpgsql AS $$
DECLARE
  topic bigint;
BEGIN
  PERFORM pg_advisory_xact_lock_shared(x'504c4c4e'::int, 1); -- not during a sweep
  topic := pillion.provide_topic(_topic);
  INSERT INTO pillion.groups
    SELECT _lease, id, least(last_seq, coalesce(
             _resume, CASE WHEN _newest THEN last_seq ELSE pillion.removed_through(id) END)), _name
    FROM pillion.topics WHERE id = topic
    ON CONFLICT DO NOTHING;
  IF _name IS NULL THEN
    PERFORM pillion.renew(_lease, _lease, _span);
  END IF;
  EXECUTE 'LISTEN pillion_' || topic;
  RETURN QUERY SELECT id, last_seq, 'pillion_' || topic FROM pillion.groups
    WHERE topic_id = topic AND (sha256(name) = sha256(_name) OR id = _lease);
END $$;

CREATE FUNCTION pillion.lock_group(_group bigint) RETURNS pillion.groups LANGUAGE plpgsql AS $$
DECLARE
  g pillion.groups;
BEGIN
  SELECT * INTO g FROM pillion.groups WHERE id = _group FOR UPDATE;
  IF NOT FOUND THEN
    RAISE 'the consumer group was removed';
  END IF;
  RETURN g;
END $$;

-- Gives the messages, and then a row whose `at` is the time until another claim is worth making.
-- An exclusive consumer gives _after, and gets all that is pending beyond it, whoever holds it.
CREATE FUNCTION pillion.claim(_group bigint, _lease bigint, _span bigint, _limit bigint,
                              _bytes bigint, _after bigint, _retries_first boolean)
RETURNS TABLE (at bigint, number bigint, failures bigint, type bytea, pairs bytea, content bytea)
LANGUAGE plpgsql AS $$
DECLARE
  g pillion.groups := pillion.lock_group(_group);
  fresh bigint[] := ARRAY(SELECT seq FROM pillion.messages
                          WHERE topic_id = g.topic_id AND seq > g.last_seq
                          ORDER BY seq LIMIT _limit + 1);
  due_by bigint := CASE WHEN _retries_first OR fresh = '{}' THEN pillion.clock() ELSE 0 END;
  again bigint[];
  picked bigint[];
BEGIN
  PERFORM pillion.skip_sync();
  IF _after IS NULL THEN
    again := ARRAY(SELECT seq FROM pillion.pending
                   WHERE group_id = _group AND lease_id = 0 AND due_at <= due_by
                   ORDER BY due_at, seq LIMIT _limit + 1 FOR UPDATE SKIP LOCKED);
  ELSE
    again := ARRAY(SELECT seq FROM pillion.pending WHERE group_id = _group AND seq > _after
                   ORDER BY seq LIMIT _limit + 1 FOR UPDATE);
  END IF;
  picked := ARRAY(
    SELECT seq FROM (
      SELECT u.seq, n, sum(size) OVER (ORDER BY n) - size AS bytes_before
      FROM unnest(again || fresh) WITH ORDINALITY u(seq, n),
           LATERAL (SELECT length(body) AS size FROM pillion.messages m
                    WHERE topic_id = g.topic_id AND m.seq = u.seq LIMIT 1) m) sized
    WHERE bytes_before < _bytes ORDER BY n LIMIT _limit);

  IF picked <> '{}' THEN
    PERFORM pillion.renew(_group, _lease, _span);
    IF cardinality(picked) > cardinality(again) THEN
      UPDATE pillion.groups SET last_seq = picked[cardinality(picked)] WHERE id = _group;
    END IF;
    RETURN QUERY
      WITH taken AS (
        INSERT INTO pillion.pending SELECT _group, unnest(picked), _lease
          ON CONFLICT (group_id, seq) DO UPDATE SET lease_id = _lease RETURNING seq, attempts)
      SELECT published_at, seq, attempts, content_type, metadata, body
      FROM taken, LATERAL (SELECT published_at, content_type, metadata, body FROM pillion.messages m
                           WHERE topic_id = g.topic_id AND m.seq = taken.seq LIMIT 1) m;
  END IF;

  IF cardinality(picked) < cardinality(again) + cardinality(fresh) THEN
    at := 0;
  ELSIF _after IS NULL THEN
    -- At least a millisecond, since what is due now was skipped as locked.
    SELECT greatest(due_at - pillion.clock(), 1000) INTO at FROM pillion.pending
      WHERE group_id = _group AND lease_id = 0 ORDER BY due_at LIMIT 1;
  END IF;
  RETURN NEXT;
END $$;

-- An ack counts even if the lease has lapsed: the work is done, whoever holds the message now.
CREATE FUNCTION pillion.settle(_group bigint, _lease bigint, _acked bigint[], _released bigint[],
                               _delays bigint[], _attempts bigint[])
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pillion.skip_sync();
  -- One by one: a plan for "= ANY" that was made while the table was small walks the whole group.
  FOR i IN 1 .. cardinality(_acked) LOOP
    DELETE FROM pillion.pending WHERE group_id = _group AND seq = _acked[i];
  END LOOP;
  FOR i IN 1 .. cardinality(_released) LOOP
    UPDATE pillion.pending
      SET lease_id = 0, attempts = _attempts[i],
          due_at = CASE WHEN _delays[i] > 0 THEN pillion.clock() + _delays[i] ELSE 0 END
      WHERE group_id = _group AND seq = _released[i] AND lease_id = _lease;
  END LOOP;
  IF _released <> '{}' THEN
    PERFORM pillion.announce(topic_id) FROM pillion.groups WHERE id = _group;
  END IF;
END $$;

-- Frees what is under a lease, except _kept.
CREATE FUNCTION pillion.hand_back(_group bigint, _lease bigint, _kept bigint[])
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  freed bigint;
BEGIN
  UPDATE pillion.pending SET lease_id = 0, due_at = 0
    WHERE lease_id = _lease AND lease_id <> 0 AND seq <> ALL (_kept);
  GET DIAGNOSTICS freed = ROW_COUNT;
  IF freed > 0 THEN
    PERFORM pillion.announce(topic_id) FROM pillion.groups WHERE id = _group;
  END IF;
  RETURN freed;
END $$;

CREATE FUNCTION pillion.leave(_group bigint, _lease bigint) RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pillion.skip_sync() FROM pillion.groups WHERE id = _group FOR UPDATE;
  DELETE FROM pillion.leases WHERE group_id = _group AND id = _lease;
  DELETE FROM pillion.groups WHERE id = _group AND name IS NULL;
  IF FOUND THEN
    DELETE FROM pillion.pending WHERE group_id = _group;
  END IF;
  RETURN pillion.hand_back(_group, _lease, '{}');
END $$;

-- Ends a group's lapsed leases, and counts the messages that this frees.
CREATE FUNCTION pillion.reap(_group bigint) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  instant bigint := pillion.clock();
  lapsed bigint;
  freed bigint := 0;
BEGIN
  PERFORM FROM pillion.groups
    WHERE id = _group
      AND EXISTS (SELECT FROM pillion.leases WHERE group_id = _group AND expires_at < instant)
    FOR UPDATE;
  FOR lapsed IN
    SELECT id FROM pillion.leases WHERE group_id = _group AND expires_at < instant
    FOR UPDATE SKIP LOCKED
  LOOP
    freed := freed + pillion.leave(_group, lapsed);
  END LOOP;
  RETURN freed;
END $$;

-- A consumer's heartbeat, which writes nothing while it is idle. Whatever is under its lease but
-- not in _held is from a claim whose answer was lost.
CREATE FUNCTION pillion.tend(_group bigint, _lease bigint, _span bigint, _held bigint[])
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pillion.skip_sync();
  IF _held <> '{}' OR NOT EXISTS (SELECT FROM pillion.groups WHERE id = _group AND name IS NOT NULL)
  THEN
    PERFORM pillion.lock_group(_group);
    PERFORM pillion.renew(_group, _lease, _span);
  END IF;
  PERFORM pillion.hand_back(_group, _lease, _held);
  RETURN pillion.reap(_group);
END $$;

CREATE FUNCTION pillion.backlog(_group bigint) RETURNS bigint STABLE LANGUAGE sql AS $$
  SELECT t.last_seq - greatest(g.last_seq, pillion.removed_through(t.id))
         + (SELECT count(*) FROM pillion.pending WHERE group_id = _group)
  FROM pillion.groups g JOIN pillion.topics t ON t.id = g.topic_id WHERE g.id = _group
$$;

-- The last of a topic's oldest _limit messages up to which all are older than _age.
CREATE FUNCTION pillion.aged_through(_topic bigint, _age bigint, _limit bigint)
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  cutoff bigint := pillion.clock() - _age;
  m record;
  through bigint := 0;
BEGIN
  FOR m IN
    SELECT seq, published_at FROM pillion.messages WHERE topic_id = _topic ORDER BY seq LIMIT _limit
  LOOP
    EXIT WHEN m.published_at >= cutoff;
    through := m.seq;
  END LOOP;
  RETURN through;
END $$;

-- Moves a topic's groups past _through, and counts the unacked messages that each loses.
CREATE FUNCTION pillion.forfeit(_topic bigint, _through bigint)
RETURNS TABLE (group_name bytea, lost bigint) LANGUAGE plpgsql AS $$
DECLARE
  g pillion.groups;
BEGIN
  FOR g IN SELECT * FROM pillion.groups WHERE topic_id = _topic FOR UPDATE LOOP
    DELETE FROM pillion.pending WHERE group_id = g.id AND seq <= _through;
    GET DIAGNOSTICS lost = ROW_COUNT;
    lost := lost + greatest(_through - g.last_seq, 0);
    UPDATE pillion.groups SET last_seq = _through WHERE id = g.id AND last_seq < _through;
    group_name := g.name;
    IF lost > 0 THEN
      RETURN NEXT;
    END IF;
  END LOOP;
END $$;

-- One step of retention, by one sidecar at a time. A message goes at age _acked_age if no group
-- owes it, and at _any_age or its topic's entry in _ages regardless. Gives a row for each group
-- that lost messages, and one of NULLs if it stopped at _limit.
CREATE FUNCTION pillion.sweep(_acked_age bigint, _any_age bigint, _topics bytea[], _ages bigint[],
                              _limit bigint)
RETURNS TABLE (topic_name bytea, group_name bytea, lost bigint) LANGUAGE plpgsql AS $$
DECLARE
  t pillion.topics;
  own_age bigint;
  through bigint;
  removed bigint;
BEGIN
  IF NOT pg_try_advisory_xact_lock(x'504c4c4e'::int, 1) THEN
    RETURN;
  END IF;
  PERFORM pillion.skip_sync();
  PERFORM pillion.reap(group_id) FROM pillion.leases WHERE expires_at < pillion.clock();
  FOR t IN SELECT * FROM pillion.topics ORDER BY name LOOP
    own_age := _ages[array_position(_topics, t.name)];
    IF own_age <> coalesce(t.retention, 0) THEN
      UPDATE pillion.topics SET retention = own_age WHERE id = t.id;
    END IF;
    IF least(own_age, _any_age) IS NULL THEN
      SELECT least(pillion.aged_through(t.id, greatest(_acked_age, t.retention), _limit),
                   min(g.last_seq),
                   min((SELECT min(seq) - 1 FROM pillion.pending WHERE group_id = g.id)))
        INTO through FROM pillion.groups g WHERE topic_id = t.id;
    ELSE
      through := pillion.aged_through(t.id, least(own_age, _any_age), _limit);
      CONTINUE WHEN through = 0;
      RETURN QUERY SELECT t.name, f.* FROM pillion.forfeit(t.id, through) f;
    END IF;
    DELETE FROM pillion.messages WHERE topic_id = t.id AND seq <= through;
    GET DIAGNOSTICS removed = ROW_COUNT;
    _limit := _limit - removed;
    IF _limit = 0 THEN
      RETURN NEXT;
      RETURN;
    END IF;
  END LOOP;
END $$;
