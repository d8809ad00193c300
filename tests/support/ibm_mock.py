"""A loopback stand-in for IBM Quantum, which runs the programs that the real client sends."""

import base64
import io
import json
import math
import re
import threading
import time
import traceback
import zlib
from collections import Counter
from datetime import UTC, datetime, timedelta
from functools import lru_cache, partial
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from socketserver import TCPServer
from urllib.parse import parse_qs, urlparse

import numpy as np
from dummy_account import CRN, TOKEN
from qiskit import qpy
from qiskit.primitives import BitArray
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError, depolarizing_error
from qiskit_ibm_runtime.fake_provider.executor.broadcast_sample import broadcast_sample
from qiskit_ibm_runtime.fake_provider.executor.run_quantum_program import run_quantum_program
from qiskit_ibm_runtime.options_models.simulator import SimulatorOptions
from qiskit_ibm_runtime.quantum_program.params_converters import QUANTUM_PROGRAM_PARAMS_CONVERTERS

from qcabench.backends.circuit_simulator import SimulatorBackend
from qcabench.device.calibration import Coupler, Device, Qubit
from qcabench.device.sources import snapshot, snapshot_folders

# Narrow circuits run on Aer, which owes nothing to qcabench.
MAX_AER_QUBITS = 8
# Over all the twirled circuits of a job, which is the strictest reading of IBM's limits.
LIMITS = {"two-qubit": 5e6, "rz": 30e6, "sx": 20e6}


class _Server(ThreadingHTTPServer):
    def server_bind(self):
        TCPServer.server_bind(self)  # Without HTTPServer's look-up of the host's name.

    def handle_error(self, request, client_address):
        """A client that is killed mid-request is part of the tests."""


class MockService:
    def __init__(self):
        self.devices, self.jobs, self.errors = {}, [], []
        self.usage = {"usage_limit_seconds": 600, "usage_consumed_seconds": 0, "usage_limit_reached": False}
        self.error_per_gate, self.readout = 0.0, (0.0, 0.0)
        self.initial_state = "COMPLETED"
        # A job beyond the limits is refused at once, or if `refuses_late` fails in the queue.
        self.limits, self.max_request_bytes, self.refuses_late = dict(LIMITS), 50e6, False
        # The seconds that each job needs, if they are to be held against its time limit.
        self.seconds_needed = None
        self.status, self.charge = {"state": True, "status": "active"}, {"qpu_charge_time_seconds": 3}
        # The properties of each calibration that is not a device's current one, by its id.
        self.calibrations = {}
        # For each coming POST /jobs: "502", "drop" or "hang" after storing it, "400", "429" or "503" instead of
        # storing it, or "twice" to store it twice. With "late " in front, the job is missing from the list.
        self.faults = []
        # For each pattern of a path, the status to answer with, or "stall" for no answer.
        self.broken_routes = {}
        self.filters_by_tag = self.shows_tags = self.knows_usage = True
        self._executing = threading.Lock()
        self.instances, self.paid = {CRN: "lab"}, set()
        # Every real job on record came back as one chunk.
        self.one_chunk, self.bills_units = True, False
        self.stored, self.release = threading.Event(), threading.Event()
        self._server = _Server(("127.0.0.1", 0), type("Handler", (_Handler,), {"service": self}))
        self.port = self._server.server_address[1]
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()

    def environment(self, credentials):
        url = f"http://127.0.0.1:{self.port}"
        credentials.touch()
        return {
            **dict.fromkeys(("IAM_URL", "GLOBAL_SEARCH_URL"), url),
            "GLOBAL_CATALOG_URL": f"{url}/catalog",
            "QISKIT_IBM_URL": f"{url}/experimental",
            "QISKIT_IBM_TOKEN": TOKEN,
            "QISKIT_IBM_INSTANCE": CRN,
            "IBM_CREDENTIALS_FILE": str(credentials),
            # Otherwise the client reads the source of its whole call stack for each request.
            "USAGE_DATA_OPT_OUT": "True",
            "QCABENCH_TEST_PORTS": str(self.port),
        }

    def close(self):
        self.release.set()
        self._server.shutdown()
        self._server.server_close()

    def add_device(self, name, **changes):
        folder = snapshot_folders()["fake_" + name.partition("_")[2]]
        configuration, properties = (
            json.loads(next(folder.glob(f"{kind}_*.json")).read_bytes()) for kind in ("conf", "props")
        )
        self.devices[name] = {
            "configuration": configuration | {"backend_name": name} | changes,
            "properties": properties,
        }

    def set_states(self, state):
        for job in self.jobs:
            job["status"] = state if job["status"] != "CANCELLED" else "CANCELLED"

    def program(self, job):
        converter = QUANTUM_PROGRAM_PARAMS_CONVERTERS[job["params"]["schema_version"]]
        return converter.decoder(converter.model.model_validate(job["params"]))[0]

    def gate_counts(self, job):
        """Over all the circuits of a job, after twirling."""
        sent, counts = job["params"]["quantum_program"], Counter()
        for circuit, item in zip(_circuits(json.dumps(sent["circuits"])), sent["items"]):
            rows = math.prod(item["shape"])
            for name, count in circuit.items():
                counts["two-qubit" if name in ("cz", "ecr", "cx") else name] += rows * count
        return {name: counts[name] for name in LIMITS}

    def reply(self, method, url, body, instance):
        path = url.path.removeprefix("/experimental")
        for pattern, status in self.broken_routes.items():
            if re.search(pattern, path) and status == "stall":
                self.release.wait(120)
                return None, None
            if re.search(pattern, path):
                return status, {"errors": [{"message": f"refused a request with the key {TOKEN}"}]}
        if path == "/identity/token":
            return self._login(parse_qs(body.decode())["apikey"][0])
        if path == "/v3/resources/search":
            about = {"tags": [], "doc": {"extensions": {"a": 1}}}
            plans = {
                crn: {"service_plan_unique_id": "paid" if crn in self.paid else "free"}
                for crn in self.instances
            }
            return 200, {
                "items": [
                    {"crn": crn, "name": name} | about | plans[crn] for crn, name in self.instances.items()
                ]
            }
        if path.startswith("/catalog"):
            name, pricing = ("Pay-as-you-go", "paid") if "paid" in path else ("Open", "free")
            return 200, {
                "overview_ui": {"en": {"display_name": name}},
                "metadata": {"pricing": {"type": pricing}},
            }
        if path == "/instances/usage":
            return 200, self.usage
        if path == "/backends":
            listed = [
                {"name": name, "status": {"name": "online"}, "qubits": 1, "queue_length": 7}
                | ({"class": "mock"} if name.startswith("mock_") else {})
                for name in self.devices
            ]
            return 200, {"devices": listed}
        if found := re.fullmatch(r"/backends/(\w+)/(\w+)", path):
            status = self.status | {"length_queue": 7, "backend_version": "1.0.0"}
            if found[2] == "properties" and (chosen := parse_qs(url.query).get("calibration_id")):
                return 200, self.calibrations[chosen[0]]
            return 200, self.devices[found[1]].get(found[2], status)
        if path.startswith("/sessions"):
            return (204, "") if method == "PATCH" else (200, {"id": "batch0"})
        if path == "/jobs":
            return (
                self._create(json.loads(body) | {"instance": instance, "request_bytes": len(body)})
                if method == "POST"
                else self._list(parse_qs(url.query))
            )
        job_id, _, part = path.removeprefix("/jobs/").partition("/")
        return self._job(next(job for job in self.jobs if job["id"] == job_id), part)

    def _login(self, key):
        if key != TOKEN:
            return 400, {"errorCode": "BXNIM0415E", "errorMessage": f"The key {key} could not be found."}
        claims = {"iat": int(time.time()), "exp": int(time.time()) + 3600}
        parts = [
            base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")
            for part in ({"alg": "RS256"}, claims, "x")
        ]
        return 200, {"access_token": ".".join(parts)}

    def _create(self, payload):
        fault = self.faults.pop(0) if self.faults else None
        if fault in ("400", "429", "503"):
            return int(fault), {"errors": [{"message": "Try again later"}]}
        job = (
            {"tags": []}
            | payload
            | {"id": f"job{len(self.jobs)}", "status": self.initial_state, "at": time.time()}
        )
        if job["request_bytes"] > self.max_request_bytes:
            return 413, {"errors": [{"message": "Request Entity Too Large"}]}
        if over := [name for name, count in self.gate_counts(job).items() if count > self.limits[name]]:
            job["status"], job["reason"] = (
                "FAILED",
                f"The number of {over[0]} gates exceeds the system limit.",
            )
            job["charge"] = dict.fromkeys(self.charge, 0)
            if not self.refuses_late:
                return 400, {"errors": [{"message": job["reason"]}]}
        elif self.seconds_needed:
            job["charge"] = {"qpu_charge_time_seconds": min(self.seconds_needed, job.get("cost") or math.inf)}
            if job["charge"]["qpu_charge_time_seconds"] < self.seconds_needed:
                job["status"], job["reason"], job["reason_code"] = "CANCELLED", "RAN TOO LONG", 1305
            if self.bills_units:
                job["charge"] = {"value": job["charge"]["qpu_charge_time_seconds"] / 2}
        if fault and fault.startswith("late "):
            job["unlisted"], fault = True, fault.split()[1]
        self.jobs.append(job)
        self.stored.set()
        if fault == "twice":
            self.faults.insert(0, None)
            return self._create(payload)
        if fault == "hang":
            self.release.wait(120)
        if fault in ("drop", "hang"):
            return None, None
        return (502, {}) if fault == "502" else (200, {"id": job["id"], "backend": job["backend"]})

    def _list(self, query):
        tags = set(query["tags"] if self.filters_by_tag else ())
        jobs = [
            self._summary(job)
            for job in self.jobs[::-1]
            if tags <= set(job["tags"]) and not job.get("unlisted")
        ]
        start = int(query.get("offset", [0])[0])
        return 200, {"jobs": jobs[start : start + int(query["limit"][0])], "count": len(jobs)}

    def _summary(self, job):
        state = {
            "status": job["status"],
            "reason": job.get("reason", "The fridge warmed up" if job["status"] == "FAILED" else None),
            "reason_code": job.get("reason_code"),
        }
        about = {"program": {"id": job["program_id"]}, "state": state, "created": "2026-01-02T03:00:00Z"}
        return {key: job[key] for key in ("id", "backend", *["tags"] * self.shows_tags)} | about

    def _job(self, job, part):
        if part == "cancel":
            if job["status"] in ("COMPLETED", "FAILED", "CANCELLED"):
                return 409, {}
            job["status"] = "CANCELLED"
            return 204, ""
        if part == "metrics":
            times = {
                "created": "2026-01-02T03:00:00Z",
                "running": "2026-01-02T04:00:00Z",
                "finished": "2026-01-02T04:00:03Z",
            }
            charge = dict.fromkeys(self.charge, 0) if job["status"] == "CANCELLED" else self.charge
            return 200, {
                "timestamps": times,
                "usage": {"status": "completed" if self.knows_usage else "pending"}
                | job.get("charge", charge),
            }
        if part == "results":
            if job["status"] != "COMPLETED" or job.get("empty"):
                return 200, ""
            with self._executing:
                if "result" not in job:
                    job["result"] = self.execute(job)
            return 200, job["result"]
        return 200, self._summary(job)

    def execute(self, job):
        """Items run in order, in about 40 stretches. A job's errors grow by the share "rise" as it runs."""
        program, data, chunks = self.program(job), [], []
        error, items = job.get("error_per_gate", self.error_per_gate), list(program.items)
        seeds = np.random.SeedSequence(self.jobs.index(job)).generate_state(len(items)) >> 1
        total, done = sum(math.prod(item.shape) for item in items), 0
        start = datetime(2026, 1, 2, 4, tzinfo=UTC) + timedelta(minutes=self.jobs.index(job))
        for number, (item, seed) in enumerate(zip(items, seeds.tolist())):
            if hasattr(item, "samplex"):
                item.samplex.finalize()
            size, errors = math.prod(item.shape), []
            for first in range(0, size, step := max(total // 40, 1)):
                last = min(first + step, size)
                shares = np.array([done + first, done + last]) / total
                part = {"idx_item": number, "size": last - first, "element_range": [first, last, 1]}
                times = [(start + timedelta(seconds=3 * share)).isoformat() for share in shares]
                chunks.append(
                    {
                        "start": times[0],
                        "stop": times[1],
                        "parts": [part | {"permutation": list(range(len(item.shape)))}],
                    }
                )
                errors += [error * (1 + job.get("rise", 0) * shares.mean())] * (last - first)
            done += size
            program.items[:] = [item]  # One at a time, since a seeded sampler gives every item the same seed.
            if item.circuit.num_clbits <= MAX_AER_QUBITS and "rise" not in job:
                result = run_quantum_program(
                    self._aer(error), program, SimulatorOptions(seed_simulator=seed)
                )[0]
            else:
                result = _run_wide(
                    partial(self._simulator, job["backend"]), errors, item, program.shots, seed
                )
            data.append({"results": {name: _tensor(result[name]) for name in result}, "metadata": {}})
        if self.one_chunk:
            parts = [part for chunk in chunks for part in chunk["parts"]]
            chunks = [{"start": chunks[0]["start"], "stop": chunks[-1]["stop"], "parts": parts}]
        sent = job["params"]["quantum_program"]
        echoed = {key: sent[key] for key in ("passthrough_data", "semantic_role")}
        return {"schema_version": "v2.0", "metadata": {"chunk_timing": chunks}, "data": data, **echoed}

    def _aer(self, error):
        model, (up, down) = NoiseModel(), self.readout
        model.add_all_qubit_quantum_error(depolarizing_error(error * 16 / 15, 2), ["cz", "ecr", "cx"])
        model.add_all_qubit_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]))
        return AerSimulator(method="density_matrix", noise_model=model)

    def _simulator(self, name, error):
        listed = snapshot("fake_" + name.partition("_")[2])
        qubits = [Qubit(sx_error=0, readout=self.readout)] * len(listed.qubits)
        couplers = [
            Coupler(qubits=each.qubits, gate=each.gate, error=0.8 * error) for each in listed.couplers
        ]
        return SimulatorBackend(Device(name=name, qubits=qubits, couplers=couplers), seed=None)


def _run_wide(simulator_with, errors, item, shots, seed):
    """As the client's own local executor, but on qcabench's simulator, with an error for each element."""
    if hasattr(item, "samplex"):
        arrays = dict(
            broadcast_sample(item.samplex, item.samplex_arguments, item.shape, np.random.default_rng(seed))
        )
        values = arrays.pop("parameter_values")
    else:
        arrays, values = {}, item.circuit_arguments
    rows, samples, (register,) = values.reshape(len(errors), -1), [], item.circuit.cregs
    for number, error in enumerate(dict.fromkeys(errors)):
        binds = dict(zip(item.circuit.parameters, rows[np.equal(errors, error)].T))
        job = simulator_with(error).run(
            item.circuit, shots=shots, memory=True, seed_simulator=seed + number, parameter_binds=[binds]
        )
        samples += [outcome for each in job.result().results for outcome in each.data.memory]
    bits = BitArray.from_samples(samples, register.size).to_bool_array(order="little")
    return arrays | {register.name: bits.reshape(*item.shape, shots, register.size)}


@lru_cache(maxsize=4)
def _circuits(text):
    """The gate counts of each circuit of a request."""
    packed = base64.b64decode(json.loads(text)["b64_data"])
    return [circuit.count_ops() for circuit in qpy.load(io.BytesIO(zlib.decompress(packed)))]


def _tensor(bits):
    packed = zlib.compress(np.packbits(bits.ravel(), bitorder="little").tobytes())
    return {"data": base64.b64encode(packed).decode(), "shape": bits.shape, "dtype": "bool"}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length") or 0))
        try:
            status, reply = self.service.reply(
                self.command, urlparse(self.path), body, self.headers["Service-CRN"]
            )
        except Exception as error:
            self.service.errors.append((self.path, "".join(traceback.format_exception(error))))
            status, reply = 400, {}
        if status is None:
            return
        content = (reply if isinstance(reply, str) else json.dumps(reply)).encode()
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content)

    do_POST = do_PATCH = do_GET

    def log_message(self, *arguments):
        pass
