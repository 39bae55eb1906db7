"""XMDS2, which writes and compiles C++ with its own choice of -O3 -march=native -ffast-math."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ..equations import NOISES
from ..task import Missing, Outcome, Program, Task, outcome

_ALGORITHMS = {"euler": 'algorithm="SI" iterations="1"', "rk4": 'algorithm="RK4"'}
"""With one iteration, SI evaluates the rate once, at the start of the step: that is Euler–Maruyama."""
_LANES = 64
"""Trajectories side by side in a dummy dimension: enough to spread each step's overhead, and within L1."""

_SCRIPT = """<simulation xmds-version="2">
<name>peer</name>
<features>
  <auto_vectorise/>
  <globals><![CDATA[
    #include <chrono>
    FILE* states_file = fopen("states", "wb");
    double now() {{
      return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
    }}
    double began;
  ]]></globals>
</features>
<geometry>
  <propagation_dimension>t</propagation_dimension>
  <transverse_dimensions>
    <dimension name="lane" type="integer" lattice="{lanes}" domain="(1, {lanes})"/>
  </transverse_dimensions>
</geometry>
<noise_vector name="white" kind="wiener" type="real" method="{generator}" seed="11 12 13">
  <components>{w}</components>
</noise_vector>
<noise_vector name="spread" kind="gaussian" type="real" method="dsfmt" seed="21 22 23">
  <components>{z}</components>
</noise_vector>
<vector name="state" type="real"><components>{x}</components></vector>
<sequence>
  <filter><![CDATA[
    began = now();
  ]]></filter>
  <sequence cycles="{cycles}">
    <filter><dependencies>state spread</dependencies><![CDATA[
      {start}
    ]]></filter>
    <integrate {algorithm} interval="{duration!r}" steps="{steps}">
      <operators>
        <integration_vectors>state</integration_vectors>
        <dependencies>white</dependencies>
        <![CDATA[
          {rate}
        ]]>
      </operators>
    </integrate>
    <filter><dependencies>state</dependencies><![CDATA[
      const double row[] = {{{row}}};
      fwrite(row, sizeof row, 1, states_file);
    ]]></filter>
  </sequence>
  <filter><![CDATA[
    printf("seconds %.9f\\n", now() - began);
  ]]></filter>
</sequence>
<output format="binary"/>
</simulation>
"""


def script(task: Task, generator: str) -> str:
    equations = task.equations
    x = [f"x{k}" for k in range(len(equations.rate))]
    return _SCRIPT.format(
        generator=generator,
        lanes=_LANES,
        cycles=-(-task.trajectories // _LANES),
        w=" ".join(f"w{k}" for k in range(NOISES)),
        z=" ".join(f"z{k}" for k in range(NOISES)),
        x=" ".join(x),
        start="\n".join(f"{name} = {value};" for name, value in zip(x, equations.start, strict=True)),
        rate="\n".join(f"d{name}_dt = {value};" for name, value in zip(x, equations.rate, strict=True)),
        row=", ".join(x),
        algorithm=_ALGORITHMS[task.scheme],
        duration=task.step * task.steps,
        steps=task.steps,
    )


def prepare(task: Task, generator: str = "solirte") -> Program:
    """The generator "solirte" is a ziggurat; "dsfmt" feeds the slower polar method."""
    if not shutil.which("xmds2"):
        raise Missing("install it with `apt install xmds2`, or your system's equivalent")
    folder = tempfile.TemporaryDirectory()
    Path(folder.name, "peer.xmds").write_text(script(task, generator))
    built = subprocess.run(["xmds2", "peer.xmds"], cwd=folder.name, capture_output=True, text=True)
    if not Path(folder.name, "peer").exists():
        said = " ".join((built.stdout + built.stderr).split())[-200:]
        raise Missing(f"it could not compile; try `xmds2 --reconfigure`. It said: {said}")

    def run() -> Outcome:
        done = subprocess.run(["./peer"], cwd=folder.name, capture_output=True, text=True, check=True)
        seconds = float(done.stdout.split("seconds ")[1].split()[0])
        states = np.fromfile(Path(folder.name, "states"))
        return outcome(task, seconds, states.reshape(-1, len(task.equations.rate)))

    return run
