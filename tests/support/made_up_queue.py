"""A made-up queued backend, as docs/architecture.md says to write one. Its jobs wait until they are released."""

import json
from collections import Counter

import numpy as np

from qcabench.backends import Destination
from qcabench.backends.queue import QueuedBackend
from qcabench.backends.queue.budget import JobPlan
from qcabench.backends.queue.service import JobService
from qcabench.errors import ServiceError
from qcabench.exact.sampler import sample
from qcabench.model import bits_text
from qcabench.model.noise import NoiseModel

ERROR = 0.02
CIRCUITS_PER_JOB = 12


class Cloud:
    def __init__(self):
        self.jobs = {}
        self.drops_next_reply = False

    def release(self, *job_ids):
        for job_id in job_ids or self.jobs:
            if self.jobs[job_id]["state"] == "queued":
                self.jobs[job_id]["state"] = "done"


class MadeUpService(JobService):
    def __init__(self, plan, cloud):
        super().__init__(plan)
        self._cloud = cloud

    def pack(self, portions, too_large=()):
        starts = range(0, len(portions), CIRCUITS_PER_JOB)
        return [JobPlan(portions[start : start + CIRCUITS_PER_JOB], seconds=3) for start in starts]

    def send(self, request):
        job_id = f"job{len(self._cloud.jobs)}"
        self._cloud.jobs[job_id] = {"tag": request.tag, "circuits": request.circuits, "state": "queued"}
        if self._cloud.drops_next_reply:
            self._cloud.drops_next_reply = False
            raise ServiceError("The connection dropped.")
        return job_id

    def find(self, tag):
        return [job_id for job_id, job in self._cloud.jobs.items() if job["tag"] == tag]

    def state(self, job_id):
        return self._cloud.jobs[job_id]["state"], None

    def cancel(self, job_id):
        self._cloud.jobs[job_id]["state"] = "cancelled"

    def fetch(self, job_id):
        (chain,) = self.plan.chains
        noise = NoiseModel.depolarising(chain.automaton, ERROR, readout=0.01)
        rng, results = np.random.default_rng(list(job_id.encode())), {}
        for circuit in map(self.plan.circuit, self._cloud.jobs[job_id]["circuits"]):
            raw = sample(self.plan.spec(circuit, chain), noise, circuit.shots, rng, circuit.flips())
            results[circuit.id] = Counter(bits_text(row[::-1]) for row in raw)
        return json.dumps(results).encode()


class MadeUpBackend(QueuedBackend):
    engine = "made_up"
    names = ("made_up",)
    cloud = Cloud()

    @classmethod
    def claims(cls, settings, given):
        return settings.backend in cls.names

    @classmethod
    def locate(cls, settings, given):
        super().locate(settings, given)
        return Destination(simulated=True)

    def open_service(self):
        return MadeUpService(self.plan, self.cloud)
