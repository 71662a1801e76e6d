import warnings

import pytest
import torch

from gpricing.errors import ConfigError
from gpricing.hardware import has_bfloat16
from gpricing.runs import Run
from lightning_modules.launch import devices
from lightning_modules.pricing import PricingModule, seeded_generator

GPU = {"accelerator": "gpu", "devices": 1, "precision": "bf16-mixed"}


@pytest.fixture(autouse=True)
def no_apple_gpu(monkeypatch):
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)


@pytest.mark.parametrize("hardware", [False, True])
def test_bfloat16_is_used_only_where_the_hardware_has_it(
    train, brief, monkeypatch, capsys, hardware
):
    used = []
    monkeypatch.setattr(devices, "has_bfloat16", lambda device: hardware)
    monkeypatch.setattr(PricingModule, "on_train_end", lambda m: used.append(m.trainer.precision))
    run = Run(train(*brief, "cache=null", "trainer.precision=bf16-mixed"))
    assert used == ["bf16-mixed" if hardware else "32-true"]
    for said in (capsys.readouterr().out, str(run.metrics["notes"])):
        assert ("uses float32 in place of bf16-mixed" in said) != hardware
    assert run.config["trainer"]["precision"] == "bf16-mixed"


@pytest.mark.parametrize(("capability", "has"), [((7, 0), False), ((7, 5), False), ((8, 0), True)])
def test_gpus_have_bfloat16_from_ampere_on(monkeypatch, capability, has):
    monkeypatch.setattr(torch.cuda, "get_device_capability", lambda device: capability)
    assert has_bfloat16(torch.device("cuda", 0)) == has


def test_apples_gpu_gets_a_generator_of_its_own(monkeypatch):
    asked, real = [], torch.Generator
    monkeypatch.setattr(torch, "Generator", lambda device: asked.append(device.type) or real())
    seeds = [seeded_generator(torch.device("mps"), seed).initial_seed() for seed in (1, 1, 2)]
    assert asked == ["mps"] * 3
    assert seeds[0] == seeds[1] != seeds[2]


def test_an_old_driver_is_named(monkeypatch):
    monkeypatch.setattr(
        torch.cuda, "is_available", lambda: warnings.warn("driver is too old", stacklevel=1)
    )
    with pytest.raises(ConfigError, match="driver is too old Install a build of torch"):
        devices.checked_devices(GPU)


def test_a_build_with_no_kernels_for_the_gpu_is_refused(monkeypatch):
    def fail(*sizes, device):
        raise RuntimeError("CUDA error: no kernel image is available\nCompile with TORCH_USE_DSA")

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch, "ones", fail)
    with pytest.raises(ConfigError, match=r"GPU 1: CUDA error: no kernel image is available\. "):
        devices.checked_devices(GPU | {"devices": [1]})


def test_running_out_of_memory_is_one_message(train, brief, monkeypatch):
    monkeypatch.setattr(PricingModule, "on_train_start", lambda module: torch.empty(2**60))
    with pytest.raises(SystemExit, match=r"^Error: Out of memory\. Use fewer days"):
        train(*brief, "cache=null")
