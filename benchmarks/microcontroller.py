"""The flash and RAM that exported policies take on a Cortex-M4 and on an ATmega328P.

    python benchmarks/microcontroller.py

It needs Debian's gcc-arm-none-eabi, libnewlib-arm-none-eabi, gcc-avr and avr-libc. Each figure is
what the policy adds to a program that does nothing, so it includes the library's tanhf.
"""

import re
import subprocess
import tempfile

import mtrl

FLAGS = [
    *["-Os", "-std=c99", "-pedantic", "-Wall", "-Werror", "-fstack-usage", "-fdata-sections"],
    *["-ffunction-sections", "-Wl,--gc-sections"],
]
CHIPS = {
    "arm-none-eabi": [
        *["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"],
        *["--specs=nano.specs", "--specs=nosys.specs"],
    ],
    "avr": ["-mmcu=atmega328p"],
}
EMPTY = "int main(void) { for (;;) {} }\n"
LOOP = """#include "task-0.h"
float observation[MTRL_TASK_0_OBSERVATIONS], action[MTRL_TASK_0_ACTIONS];
float memory[MTRL_TASK_0_MEMORY + 1];
__attribute__((noinline)) void control(void) { mtrl_task_0_act(observation, action, memory); }
int main(void) { for (;;) control(); }
"""
CONTROLLERS = {
    "`--hidden none`": {"hidden": ()},
    "the default": {},
    "`--controller recurrent`": {"controller": "recurrent"},
    "`--hidden 64,64`": {"hidden": (64, 64)},
}


def built(source, folder, chip):
    """Bytes of flash and of static RAM, and of stack in the program's own functions."""
    (folder / "main.c").write_text(source)
    command = [f"{chip}-gcc", *CHIPS[chip], *FLAGS, "main.c", "-o", "main.elf", "-lm"]
    subprocess.run(command, cwd=folder, check=True)
    sizes = subprocess.check_output([f"{chip}-size", folder / "main.elf"], text=True)
    text, data, zeroed = map(int, sizes.splitlines()[1].split()[:3])
    (usage,) = folder.glob("*.su")
    frames = re.findall(r"\t(\d+)\t", usage.read_text())
    usage.unlink()
    return text + data, data + zeroed, sum(map(int, frames))


if __name__ == "__main__":
    columns = "flash | static RAM | stack"
    print(f"| controller | weights | Cortex-M4: {columns} | ATmega328P: {columns} |")
    for label, options in CONTROLLERS.items():
        with tempfile.TemporaryDirectory() as run:
            problem = mtrl.gym_family("Pendulum-v1", horizon=20, **options)
            mtrl.train(problem, "mt-es", budget=200, workers=1, out=run)
            folder = mtrl.export(run, kind="c")[0].parent
            cells = [problem.dimension]
            for chip in CHIPS:
                sizes = zip(built(LOOP, folder, chip), built(EMPTY, folder, chip), strict=True)
                cells += [whole - empty for whole, empty in sizes]
            print(f"| {label} | {' | '.join(f'{each:,}' for each in cells)} |")
