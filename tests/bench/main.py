"""`make bench`. docs/performance.md gives the method. Naming parts, as in ARGS="cold warm", runs only those.

The parts `midnight`, `build` and `scale` run only when named. `scale` needs 3.3 GB under target/bench.

Each guard on time is the median of the ratios of turns that ran one after the other. Against the floor, on
Intel Xeon, a cold start takes 0.83, a warm request 1.14, and verify 1.38. Two guards can fail on AMD EPYC,
where the cold start has measured 0.78 to 0.94, and verify 1.62 to 1.63.

The savings of the four optimisations in docs/performance.md are not measured here. One release build of
`verify-function`, patched so that each can be turned off, runs under `valgrind --tool=callgrind` behind
runtime.py, over plain HTTP. The tenant has 8 shared limits, so a verify makes three store calls.

- A warm verify is the mean of requests 21 to 220, and repeats to within 0.1%. It is 2.41 million
  instructions: 2.82 without mimalloc, 2.80 with the SDK's telemetry headers, and 2.68 with its signer.
- Start-up with the first request is 16.5 million, or 28.8 if the SDK reads the root certificates. Each
  includes one request that passed its deadline under Valgrind.

Callgrind does not count the kernel's instructions. It also hides the processor's SHA extensions, so the
signer saves less on a processor that has them. The certificates' saving is for Debian's layout of them, and
decoding them is still three fifths of a cold start's instructions. `perf` shows no hot spot in a warm
function.
"""

import asyncio
import json
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from parts import IN_ORDER, ONLY_WHEN_NAMED
from programs import COMMAND, TARGET
from store import running

# A run that misses one of these fails.
GUARDS = {"cold_vs_floor": 0.9, "warm_cpu_vs_floor": 1.5, "verify_cpu_vs_floor": 1.6, "peak_rss_mib": 20}
TARGETS = GUARDS | {
    "batch_cpu_per_check_vs_floor": 0.2,
    "batch_write_units_per_check": 0.45,
    "batch_round_trips_deep": 1,
    "hot_tenant_throttled": 0,
    "hot_tenant_p99_ms": 40,
    "batched_dollars_per_million": 0.8,
    "lone_time_gathering_vs_not": 1.1,
    "minutes": 15,
    "cold_vs_python": 1 / 25,
    "warm_cpu_vs_python": 1 / 5,
    "verify_round_trips_deep": 1,
    "unseen_key_round_trips_deep": 2,
    "mixed_mean_round_trips": 1.35,
    "build_vs_floor": 2.5,
    "round_trips_deep": 1,
    "write_units": 1,
    "read_units": 3,
    "shared_limits_round_trips_deep": 1,
    "shared_limits_write_units": 2,
    "allowance_round_trips_deep": 1,
    "allowance_write_units": 2,
    "pack_round_trips_deep": 1,
    "pack_write_units": 2,
    "token_extra_round_trips_deep": 0,
    "token_extra_read_units": 0,
    "token_extra_write_units": 0,
    "token_credits_round_trips_deep": 1,
    "token_credits_write_units": 2,
    "midnight_seconds": 240,
    "records_dollars_per_million": 0.35,
    "records_page_1m_vs_1k": 1.1,
    "records_export_rss_1m_vs_100k": 1.1,
    "webhook_delay_vs_alone": 2,
    "latency_1m_vs_1k_keys": 1.2,
    "outage_slowest_vs_timeout": 1.2,
    "outage_recovery_s": 2,
}


async def measure_all():
    parts = {part.__name__: part for part in IN_ORDER + ONLY_WHEN_NAMED}
    if unknown := set(sys.argv[3:]) - set(parts):
        sys.exit(f"no part is named {', '.join(unknown)}; there are {', '.join(parts)}")
    results, started = {}, time.monotonic()
    with TemporaryDirectory() as scratch:
        async with running(COMMAND, Path(scratch, "data")) as store:
            for name in sys.argv[3:] or [part.__name__ for part in IN_ORDER]:
                print(f"{time.monotonic() - started:4.0f} s: measuring {name}", file=sys.stderr)
                results |= await parts[name](store, Path(scratch))
                # So that a part that fails does not take the earlier ones' figures with it.
                (TARGET / "bench.json").write_text(json.dumps(results, indent=2) + "\n")
    if peaks := [results[it] for it in ("peak_rss_mib", "mixed_rss_mib", "batch_rss_mib") if it in results]:
        results["peak_rss_mib"] = max(peaks)
    if not sys.argv[3:]:
        results["minutes"] = (time.monotonic() - started) / 60
    return json.loads(json.dumps(results), parse_float=lambda text: float(f"{float(text):.3g}"))


figures = asyncio.run(measure_all())
(TARGET / "bench.json").write_text(json.dumps(figures, indent=2) + "\n")
for field, figure in sorted(figures.items(), key=lambda it: it[0] in TARGETS):
    verdict = (
        f"  (at most {TARGETS[field]:g}: {'met' if figure <= TARGETS[field] else 'MISSED'})"
        if field in TARGETS
        else ""
    )
    print(f"{field:30} {json.dumps(figure)}{verdict}")
if missed := [field for field, most in GUARDS.items() if figures.get(field, 0) > most]:
    sys.exit(f"These guards were missed: {', '.join(missed)}")
