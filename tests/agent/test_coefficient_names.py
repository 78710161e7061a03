"""Results name the user's coefficient files, so that a published figure can be traced."""

import pytest
from aiohttp.test_utils import make_mocked_request

from tests.support.scoring import FLAT, sample, scorer
from vrqoe.agent.exporters.prometheus import PrometheusExporter
from vrqoe.models.coefficients import load_shipped_coefficients


@pytest.mark.parametrize("names", [(), ("lab.json", "été 2.json")])
async def test_estimates_summaries_and_metrics_name_the_files_but_not_their_folder(tmp_path, names):
    for name in names:
        (tmp_path / name).write_bytes(load_shipped_coefficients("unified").to_json())
    agent = scorer(scoring={"coefficients": [str(tmp_path / name) for name in names]})
    exporter, summaries = PrometheusExporter(10, list, 10), []
    exporter.attach(agent)
    agent.on_summary.append(summaries.append)

    estimate = agent.score(sample(FLAT))
    response = await exporter.routes()[0].handler(make_mocked_request("GET", "/metrics"))
    agent.close()

    assert estimate.coefficients == summaries[0].coefficients == (names or None)
    lines = response.body.decode().splitlines()
    series = [line for line in lines if line.startswith("vrqoe_coefficients_info")]
    assert series == [f'vrqoe_coefficients_info{{file="{name}"}} 1.0' for name in names]
