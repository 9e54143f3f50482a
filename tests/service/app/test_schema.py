"""Schemathesis on every operation in the OpenAPI document: no 500, no answer outside the schema."""

import os
import subprocess
import sys
from pathlib import Path

from tests.service.harness import new_caller
from tests.service.samples import furnish

CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
)


def test_schemathesis_finds_nothing(service, tmp_path):
    """To search longer, raise CREDITCYCLE_TEST_EXAMPLES or set CREDITCYCLE_TEST_PHASES=coverage."""
    owner = furnish(new_caller(service))
    # Real ids in the paths take generated queries and bodies past the 404. Deletes get their own.
    spare = furnish(owner.api, alias="spare")
    lines = []
    for path, operations in owner.api.read("/openapi.json")["paths"].items():
        for method, operation in operations.items():
            url = (spare if method == "delete" else owner).url(path)
            steps = zip(path.split("/"), url.split("/"), strict=True)
            if values := ", ".join(f'"path.{a[1:-1]}" = "{b}"' for a, b in steps if a != b):
                lines += ["[[operations]]", f'include-operation-id = "{operation["operationId"]}"']
                lines += [f"parameters = {{ {values} }}"]
    (tmp_path / "schemathesis.toml").write_text("\n".join(lines))
    options = {
        "--header": f"Authorization: Bearer {owner.api.key}",
        "--checks": ",".join(CHECKS),
        "--phases": os.environ.get("CREDITCYCLE_TEST_PHASES", "examples,fuzzing"),
        "--max-examples": os.environ.get("CREDITCYCLE_TEST_EXAMPLES", "10"),
        "--seed": "1",
        "--generation-database": "none",
        "--suppress-health-check": "all",
        "--request-timeout": "120",
    }
    command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
    command += [word for option in options.items() for word in option]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    for job in owner.api.read("/v1/jobs", limit=1000)["rows"]:
        owner.api.post(f"/v1/jobs/{job['id']}/cancel")
        assert job["error"] is None or job["error"]["status"] != 500, job
    assert done.returncode == 0, done.stdout[-20_000:] + done.stderr[-2000:]
