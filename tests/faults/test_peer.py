"""The runner must catch a real loss: on Redis, daprd acks a message whose handler failed."""

import os
from dataclasses import replace
from pathlib import Path

from backends import Redis
from trial import Plan, run_trial
from workloads import PLAIN

FAILING_HANDLER = Plan(
    kinds=(), workloads=(PLAIN,), failures=0.3, patience=30, linger=0
)


def test_daprd_loses_messages_when_a_handler_fails(tmp_path):
    plan = replace(FAILING_HANDLER, peer=Path(os.environ["PILLION_PEER"]))
    result = run_trial(plan, Redis, tmp_path)
    assert 0 < result.counts["lost"] < result.counts["accepted"]
    assert any("plain: lost" in problem for problem in result.problems)


def test_pillion_loses_none(tmp_path):
    result = run_trial(FAILING_HANDLER, Redis, tmp_path)
    assert result.counts["accepted"] > 0
    assert result.problems == []
