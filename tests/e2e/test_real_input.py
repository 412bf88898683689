"""Files and bodies as people and their tools write them: read rightly, or refused by cause."""

import base64
import json
import random

import pytest

from harness.admin import QUICKLY, Admin, asking, rules
from harness.app import Reply, bulk_reply, in_turn
from harness.pull import Puller
from harness.resources import PUBSUB, component, in_bulk, in_memory, sqlite, subscribe
from harness.sidecar import CLOUD_EVENT, JSON

ENCODINGS = {
    "utf-8-sig": "byte order mark",
    "utf-16": "UTF-16",
    "utf-16-be": "UTF-16",
}
BULK = f"bulk/{PUBSUB}"


def saved(value, encoding):
    text = json.dumps(value, indent="\t", ensure_ascii=False)
    return f"{text}\n".replace("\n", "\r\n").encode(encoding)


def refusal(response):
    assert response.status == 400, response.body
    return response.json["message"]


def test_any_payload_arrives_as_it_was_sent(rig):
    dice = random.Random(1)
    pieces = [
        b'"',
        b"\\",
        b"\0",
        b"\r\n",
        b"\xef\xbb\xbf",
        b"\xe9",
        "é😀".encode(),
        b"<&>",
    ]
    pieces += [b"{", b"}", b"1.50", b"null", b"\\ud800", b" " * 40]
    numbers = [
        b"1.50",
        b"-0",
        b"1E+999",
        b"9" * 40,
        b'"\\u00e9\\/"',
        b'{"b":1, "b":[ ]}',
    ]
    sent = []
    for _ in range(40):
        noise = b"".join(dice.choices(pieces, k=dice.randrange(12)))
        types = ["text/plain", "application/octet-stream", "image/png"]
        sent.append((noise, dice.choice(types)))
        sent.append((b"[" + b" ,\t".join(dice.choices(numbers, k=4)) + b"]", JSON))
    sent += [(saved({"a": "é"}, encoding), JSON) for encoding in ["utf-16", "cp1252"]]

    app = rig.app(
        asking("bare", rawBody=True), subscribe("raw", metadata={"rawPayload": "true"})
    )
    sidecar = rig.sidecar(in_memory(), app=app)
    for payload, type in sent:
        sidecar.publish("bare", payload, type)
        sidecar.publish("raw", payload, type, metadata={"rawPayload": "true"})

    bare = app.wait_for(len(sent), "/bare")
    assert [(call.body, call.headers["content-type"]) for call in bare] == sent
    raw = [call.event["data_base64"] for call in app.wait_for(len(sent), "/raw")]
    assert [base64.b64decode(text) for text in raw] == [payload for payload, _ in sent]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_an_app_may_answer_in_any_unicode(rig, encoding):
    def handle(call):
        if call.path == "/batch":
            return Reply(body=saved(bulk_reply(call).body, encoding))
        answer = {"status": "DEAD_LETTER", "reason": "déjà vu"}
        return Reply(body=saved(answer, encoding))

    app = rig.app(handler=handle)
    app.subscriptions = saved([asking("café", "/a"), in_bulk("batch", 1)], encoding)
    sidecar = rig.sidecar(sqlite(), app=app)
    sidecar.publish("café", 1)
    sidecar.publish("batch", 2)
    topics = [item["topic"] for item in sidecar.get("/pillion/v1/subscriptions").json]
    (letter,) = Admin(sidecar, topics.index("café")).dead_letters(1)
    assert "déjà vu" in letter["reason"]
    app.wait_for(1, "/batch")
    Admin(sidecar, topics.index("batch")).wait_for(backlog=0, inFlight=0)
    assert len(app.calls_to("/batch")) == 1


def test_a_status_that_is_not_json_is_a_success_as_in_dapr_but_is_pointed_out(rig):
    app = rig.app(
        asking("orders", **QUICKLY), handler=in_turn(Reply(body=b"{'status': 'RETRY'}"))
    )
    sidecar = rig.sidecar(in_memory(), app=app)
    for number in range(3):
        sidecar.publish("orders", number)
    assert [call.data for call in app.wait_for(3)] == [0, 1, 2]
    sidecar.wait_for_log("RETRY", "counts as a success", "straight double quote")
    assert len(sidecar.log_lines("counts as a success")) == 1


def test_a_body_that_must_stay_as_it_is_is_refused_with_the_cause(rig):
    app = rig.app("orders")
    topics = rules("carts", schema={"required": ["id"], "not": {"const": "{'id': 1}"}})
    sidecar = rig.sidecar(in_memory(**topics), app=app)
    entries = [{"entryId": "1", "event": "é", "contentType": JSON}]
    for encoding, cause in ENCODINGS.items():
        event = saved({"id": "1", "data": "é"}, encoding)
        assert cause in refusal(sidecar.try_publish("carts", event))
        assert cause in refusal(
            sidecar.try_publish("orders", saved(entries, encoding), pubsub=BULK)
        )
        assert cause.encode() in sidecar.try_publish("orders", event, CLOUD_EVENT).body
    assert "double quote" in refusal(sidecar.try_publish("carts", b"{'id': 1}"))

    clean = json.dumps(entries).encode()
    for body, cause in [
        (clean + b"\n" + clean, "more JSON follows"),
        (clean[:-1] + b",]", "comma"),
        (b"// orders\n" + clean, "comment"),
    ]:
        assert cause in refusal(sidecar.try_publish("orders", body, pubsub=BULK))
    sidecar.publish("orders", "first")
    assert app.wait_for()[0].data == "first"


def test_json_in_any_unicode_has_its_ordering_key(rig):
    app = rig.app("carts")
    sidecar = rig.sidecar(sqlite(**rules("carts", orderingAttribute="cart")), app=app)
    for encoding in ENCODINGS:
        sidecar.publish("carts", saved({"cart": "c-1"}, encoding))
    calls = app.wait_for(len(ENCODINGS))
    assert [call.headers["partitionkey"] for call in calls] == ["c-1"] * len(ENCODINGS)


def test_the_pull_api_reads_any_unicode_and_guesses_no_code_page(rig):
    sidecar = rig.sidecar()
    puller = Puller(sidecar).create()
    body = {"content": "AP8=", "CONTEXT": {"city": "Köln"}}
    for encoding in ENCODINGS:
        assert (
            sidecar.request("POST", "/api/Publish", saved(body, encoding)).status == 202
        )
        message = puller.one()
        assert (message["content"], message["context"]["city"]) == ("AP8=", "Köln")
    assert "UTF-8" in refusal(
        sidecar.request("POST", "/api/Publish", saved(body, "cp1252"))
    )


def test_dead_letters_are_chosen_in_any_unicode_and_never_all_by_mistake(rig):
    app = rig.app(
        asking("orders"), handler=in_turn(Reply(body={"status": "DEAD_LETTER"}))
    )
    sidecar = rig.sidecar(sqlite(), app=app)
    for number in range(4):
        sidecar.publish("orders", number)
    admin = Admin(sidecar)
    *chosen, kept = [letter["sequence"] for letter in admin.dead_letters(4)]
    path = f"/pillion/v1/subscriptions/{admin.status['id']}/dead-letters"

    for body, cause in [(b"\xef\xbb\xbf", "JSON"), (b'{"sequences": [1,]}', "comma")]:
        assert cause in refusal(sidecar.request("DELETE", path, body))
    for sequence, encoding in zip(chosen, ENCODINGS, strict=True):
        body = saved({"Sequences": [str(sequence)]}, encoding)
        assert sidecar.request("DELETE", path, body).json == {"purged": 1}
    assert [letter["sequence"] for letter in admin.dead_letters(1)] == [kept]


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_files_are_read_from_paths_with_spaces(rig, encoding):
    folder = rig.folder / "Mes documents (été)"
    folder.mkdir()
    (folder / "my cart.json").write_bytes(saved({"required": ["clé"]}, encoding))
    (folder / "my secrets.json").write_bytes(saved({"topics": "paniers-été"}, encoding))
    allowed = {"allowedTopics": {"secretKeyRef": {"name": "topics"}}}
    secrets = {"secretsFile": str(folder / "my secrets.json")}
    for resource in [
        in_memory(**allowed, **rules("paniers-été", schema="my cart.json"))
        | {"auth": {"secretStore": "my vault"}},
        component("secretstores.local.file", secrets, "my vault"),
    ]:
        (folder / f"{resource['metadata']['name']}.YML").write_bytes(
            saved(resource, encoding)
        )

    sidecar = rig.sidecar(flags=["--resources-path", folder])
    sidecar.publish("paniers-été", {"clé": 1})
    assert "clé" in refusal(sidecar.try_publish("paniers-été", {"cle": 1}))
    assert sidecar.try_publish("orders", 1).status == 403


def test_a_broken_schema_is_refused_by_line(rig):
    schema = rig.folder / "cart.json"
    schema.write_bytes(
        b'{\r\n  "type": "object",\r\n  // the id\r\n  "required": ["id"]\r\n}'
    )
    sidecar = rig.sidecar(in_memory(**rules("carts", schema=str(schema))), ready=False)
    assert sidecar.wait() == 1
    assert sidecar.log_lines("cart.json:3", "comment")
