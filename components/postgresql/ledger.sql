-- The ledger. A sidecar's concurrent calls share one transaction, and so one sync. They touch keys
-- and shelves in any order, so writers take one lock rather than deadlock over many.

CREATE FUNCTION pillion.lock_ledger() RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  PERFORM pg_advisory_xact_lock(x'504c4c4e'::int, 2);
  RETURN pillion.clock();
END $$;

CREATE FUNCTION pillion.value_of(_key bytea) RETURNS bytea LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT value FROM pillion.keys WHERE sha256(name) = sha256(_key)
          AND (expires_at IS NULL OR expires_at > pillion.clock()));
END $$;

CREATE FUNCTION pillion.read(_keys bytea[]) RETURNS SETOF bytea LANGUAGE sql AS $$
  SELECT pillion.value_of(name) FROM unnest(_keys) WITH ORDINALITY u(name, n) ORDER BY n
$$;

CREATE FUNCTION pillion.exchange(_key bytea, _expected bytea, _desired bytea, _lifetime bigint)
RETURNS bytea LANGUAGE plpgsql AS $$
DECLARE
  instant bigint := pillion.lock_ledger();
  present bytea := pillion.value_of(_key);
BEGIN
  IF present IS DISTINCT FROM _expected THEN
    RETURN present;
  ELSIF _desired IS NOT NULL THEN
    -- Each key that is written clears away a few that have expired, so they cannot pile up.
    DELETE FROM pillion.keys WHERE ctid = ANY (ARRAY(
      SELECT ctid FROM pillion.keys WHERE expires_at <= instant ORDER BY expires_at LIMIT 8));
    INSERT INTO pillion.keys VALUES (instant + _lifetime, _key, _desired)
      ON CONFLICT (sha256(name)) DO UPDATE SET expires_at = excluded.expires_at, value = _desired;
  ELSIF present IS NOT NULL THEN
    DELETE FROM pillion.keys WHERE sha256(name) = sha256(_key);
  END IF;
  RETURN present;
END $$;

CREATE FUNCTION pillion.shelf_id(_shelf bytea) RETURNS bigint STABLE LANGUAGE plpgsql AS $$
BEGIN
  RETURN (SELECT id FROM pillion.shelves WHERE sha256(name) = sha256(_shelf));
END $$;

CREATE FUNCTION pillion.first_in_lane(_shelf bigint, _lane bytea)
RETURNS bigint LANGUAGE plpgsql AS $$
BEGIN
  IF _lane = '' THEN
    RETURN NULL;
  END IF;
  -- With = in place of >=, the planner may walk the whole shelf by its primary key.
  RETURN (SELECT seq FROM (
            SELECT seq, lane FROM pillion.held
            WHERE shelf_id = _shelf AND lane <> '' AND sha256(lane) >= sha256(_lane)
            ORDER BY sha256(lane), seq LIMIT 1) head
          WHERE lane = _lane);
END $$;

CREATE FUNCTION pillion.put(_shelf bytea, _due_in bigint[], _attempts bigint[], _published bigint[],
                            _lanes bytea[], _identities bytea[], _reasons bytea[], _topics bytea[],
                            _types bytea[], _metadata bytea[], _bodies bytea[])
RETURNS void LANGUAGE plpgsql AS $$
DECLARE
  instant bigint := pillion.lock_ledger();
  added bigint := cardinality(_bodies);
  shelf bigint;
  base bigint;
  m record;
BEGIN
  INSERT INTO pillion.shelves AS s (last_seq, size, name) VALUES (added, added, _shelf)
    ON CONFLICT (sha256(name)) DO UPDATE SET last_seq = s.last_seq + added, size = s.size + added
    RETURNING id, last_seq - added INTO shelf, base;
  FOR m IN
    SELECT * FROM unnest(_due_in, _attempts, _published, _lanes, _identities, _reasons, _topics,
                         _types, _metadata, _bodies) WITH ORDINALITY
      u(due_in, attempts, published, lane, identity, reason, topic, type, metadata, body, n)
  LOOP
    INSERT INTO pillion.held VALUES (
      shelf, base + m.n, instant + m.due_in, m.attempts, 0, instant, m.published,
      pillion.first_in_lane(shelf, m.lane) IS NOT NULL, m.lane, m.identity, m.reason, m.topic,
      m.type, m.metadata, m.body);
  END LOOP;
END $$;

CREATE FUNCTION pillion.size_of(h pillion.held) RETURNS bigint LANGUAGE sql AS $$
  SELECT length(h.body)::bigint + length(h.metadata) + length(h.reason)
$$;

-- Gives the messages, and then a row whose due_at is the time until the next is due.
CREATE FUNCTION pillion.take(_shelf bytea, _limit bigint, _bytes bigint, _lock bigint)
RETURNS SETOF pillion.held LANGUAGE plpgsql AS $$
DECLARE
  instant bigint := pillion.lock_ledger();
  shelf bigint := pillion.shelf_id(_shelf);
  due bigint;
  h pillion.held;
BEGIN
  FOR due IN
    SELECT seq FROM pillion.held WHERE shelf_id = shelf AND NOT blocked AND due_at <= instant
    ORDER BY due_at, seq LIMIT _limit
  LOOP
    UPDATE pillion.held SET due_at = instant + _lock, takes = takes + 1
      WHERE shelf_id = shelf AND seq = due RETURNING * INTO h;
    RETURN NEXT h;
    _bytes := _bytes - pillion.size_of(h);
    EXIT WHEN _bytes <= 0;
  END LOOP;
  h := NULL;
  h.due_at := (SELECT greatest(due_at - instant, 0) FROM pillion.held
               WHERE shelf_id = shelf AND NOT blocked AND due_at IS NOT NULL
               ORDER BY due_at LIMIT 1);
  RETURN NEXT h;
END $$;

CREATE FUNCTION pillion.defer(_shelf bytea, _seqs bigint[], _takes bigint[], _due_in bigint[],
                              _attempts bigint[])
RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  instant bigint := pillion.lock_ledger();
  shelf bigint := pillion.shelf_id(_shelf);
  deferred bigint := 0;
BEGIN
  FOR i IN 1 .. cardinality(_seqs) LOOP
    UPDATE pillion.held SET due_at = instant + _due_in[i], attempts = _attempts[i]
      WHERE shelf_id = shelf AND seq = _seqs[i] AND takes = _takes[i];
    deferred := deferred + FOUND::int;
  END LOOP;
  RETURN deferred;
END $$;

CREATE FUNCTION pillion.remove(_shelf bytea, _seqs bigint[]) RETURNS bigint LANGUAGE plpgsql AS $$
DECLARE
  shelf bigint;
  left_lane bytea;
  head bigint;
  removed bigint := 0;
BEGIN
  PERFORM pillion.lock_ledger();
  shelf := pillion.shelf_id(_shelf);
  FOR i IN 1 .. cardinality(_seqs) LOOP
    DELETE FROM pillion.held WHERE shelf_id = shelf AND seq = _seqs[i] RETURNING lane INTO left_lane;
    CONTINUE WHEN NOT FOUND;
    removed := removed + 1;
    CONTINUE WHEN left_lane = '';
    head := pillion.first_in_lane(shelf, left_lane);
    UPDATE pillion.held SET blocked = false WHERE shelf_id = shelf AND seq = head AND blocked;
  END LOOP;
  UPDATE pillion.shelves SET size = size - removed WHERE id = shelf AND removed > 0;
  RETURN removed;
END $$;

CREATE FUNCTION pillion.list(_shelf bytea, _after bigint, _limit bigint, _bytes bigint)
RETURNS SETOF pillion.held STABLE LANGUAGE plpgsql AS $$
DECLARE
  h pillion.held;
BEGIN
  FOR h IN
    SELECT * FROM pillion.held WHERE shelf_id = pillion.shelf_id(_shelf) AND seq > _after
    ORDER BY seq LIMIT _limit
  LOOP
    RETURN NEXT h;
    _bytes := _bytes - pillion.size_of(h);
    EXIT WHEN _bytes <= 0;
  END LOOP;
END $$;

CREATE FUNCTION pillion.shelf_size(_shelf bytea) RETURNS bigint STABLE LANGUAGE sql AS $$
  SELECT size FROM pillion.shelves WHERE sha256(name) = sha256(_shelf)
$$;

CREATE FUNCTION pillion.lanes(_shelf bytea) RETURNS TABLE (name bytea, size bigint)
STABLE LANGUAGE sql AS $$
  SELECT lane, count(*) FROM pillion.held
  WHERE shelf_id = pillion.shelf_id(_shelf) AND lane <> '' GROUP BY lane
$$;
