"""`make bench`. docs/performance.md gives the method. Naming parts, as in ARGS="cold warm", runs only those."""

import asyncio
import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from parts import IN_ORDER
from programs import COMMAND, TARGET
from store import running

TARGETS = {
    "cold_vs_floor": 0.7,
    "cold_vs_python": 1 / 25,
    "warm_cpu_vs_floor": 1.0,
    "verify_cpu_vs_floor": 1.3,
    "warm_cpu_vs_python": 1 / 5,
    "peak_rss_mib": 20,
    "verify_round_trips_deep": 1,
    "unseen_key_round_trips_deep": 2,
    "mixed_mean_round_trips": 1.35,
    "build_vs_floor": 2.5,
    "round_trips_deep": 1,
    "write_units": 1,
    "read_units": 3,
    "shared_limits_round_trips_deep": 1,
    "shared_limits_write_units": 2,
    "records_dollars_per_million": 0.35,
    "records_page_1m_vs_1k": 1.1,
    "records_export_rss_1m_vs_100k": 1.1,
    "webhook_delay_vs_alone": 2,
    "latency_1m_vs_1k_keys": 1.2,
    "outage_slowest_vs_timeout": 1.2,
    "outage_recovery_s": 2,
}


async def measure_all():
    parts = {part.__name__: part for part in IN_ORDER}
    if unknown := set(sys.argv[3:]) - set(parts):
        sys.exit(f"no part is named {', '.join(unknown)}; there are {', '.join(parts)}")
    results = {}
    with TemporaryDirectory() as scratch:
        async with running(COMMAND, Path(scratch, "data")) as store:
            for name in sys.argv[3:] or parts:
                print(f"Measuring {name}", file=sys.stderr)
                results |= await parts[name](store, Path(scratch))
                # So that a part that fails does not take the earlier ones' figures with it.
                (TARGET / "bench.json").write_text(json.dumps(results, indent=2) + "\n")
    if "mixed_rss_mib" in results:
        results["peak_rss_mib"] = max(results.get("peak_rss_mib", 0), results["mixed_rss_mib"])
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
