"""The flash and RAM that exported policies take on a Cortex-M4.

    python benchmarks/microcontroller.py

It needs Debian's gcc-arm-none-eabi and libnewlib-arm-none-eabi. Each figure is what the policy adds
to a program that does nothing, so it includes the library's tanhf.
"""

import re
import subprocess
import tempfile

import mtrl

COMPILER = [
    "arm-none-eabi-gcc",
    *["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16", "-Os"],
    *["-std=c99", "-pedantic", "-Wall", "-Werror", "-fstack-usage", "-fdata-sections"],
    *["-ffunction-sections", "-Wl,--gc-sections", "--specs=nano.specs", "--specs=nosys.specs"],
]
EMPTY = "int main(void) { for (;;) {} }\n"
LOOP = """#include "task-0.h"
float observation[MTRL_TASK_0_OBSERVATIONS], action[MTRL_TASK_0_ACTIONS];
float memory[MTRL_TASK_0_MEMORY + 1];
__attribute__((noipa)) void control(void) { mtrl_task_0_act(observation, action, memory); }
int main(void) { for (;;) control(); }
"""
CONTROLLERS = {
    "`--hidden none`": {"hidden": ()},
    "the default": {},
    "`--controller recurrent`": {"controller": "recurrent"},
    "`--hidden 64,64`": {"hidden": (64, 64)},
}


def built(source, folder):
    """Bytes of flash and of static RAM, and of stack in the program's own functions."""
    (folder / "main.c").write_text(source)
    subprocess.run([*COMPILER, "main.c", "-o", "main.elf", "-lm"], cwd=folder, check=True)
    sizes = subprocess.check_output(["arm-none-eabi-size", folder / "main.elf"], text=True)
    text, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    frames = re.findall(r"\t(\d+)\t", next(folder.glob("*.su")).read_text())
    return text + data, data + zeroed, sum(map(int, frames))


if __name__ == "__main__":
    print("| controller | weights | flash | static RAM | stack |")
    for label, options in CONTROLLERS.items():
        with tempfile.TemporaryDirectory() as run:
            problem = mtrl.gym_family("Pendulum-v1", horizon=20, **options)
            mtrl.train(problem, "mt-es", budget=200, workers=1, out=run)
            folder = mtrl.export(run, kind="c")[0].parent
            sizes = zip(built(LOOP, folder), built(EMPTY, folder), strict=True)
            cells = [problem.dimension, *(whole - empty for whole, empty in sizes)]
            print(f"| {label} | {' | '.join(f'{each:,}' for each in cells)} |")
