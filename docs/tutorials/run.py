"""Runs the code of each tutorial in an empty folder, with the texgibbs beside this Python.

`--pictures` redraws their pictures. `--readme` also runs the README's commands.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

HERE = Path(__file__).parent
PROGRAMS = {"sh": ["bash", "-ec"], "python": [sys.executable, "-c"]}
# The files that the README takes its reader to have.
INPUTS = """
import texgibbs, texgibbs.phases
texgibbs.write_image(texgibbs.example_image(), "my.png")
texgibbs.write_image(texgibbs.phases.overlapping_spheres((1, 256, 256))[0].float(), "slice.png")
"""


def run(page: Path) -> None:
    """A page's Python blocks make one program, which runs before its commands."""
    text = page.read_text("utf-8")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    with tempfile.TemporaryDirectory() as folder:
        for language in "python", "sh":
            code = "\n".join(re.findall(rf"```{language}\n(.*?)```", text, re.S))
            # The scripts belong to a clone, and TensorBoard would serve for ever.
            code = re.sub(r"(?m)^(scripts/|tensorboard ).*", "", code)
            code += INPUTS if (page.stem, language) == ("README", "python") else ""
            subprocess.run([*PROGRAMS[language], code], cwd=folder, env=environment, check=True)
        # A picture's title names the file that the tutorial made.
        for picture, made in re.findall(r'\]\((\S+) "(\S+)"\)', text):
            shutil.copy(
                Path(folder, made), HERE / picture if "--pictures" in sys.argv else folder + "/copy"
            )


if __name__ == "__main__":
    readme = [HERE.parents[1] / "README.md"] * ("--readme" in sys.argv)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, [*readme, *sorted(HERE.glob("*.md"))]))
