"""Score the border between two textures."""

from texgibbs.app.reports.figures import figure, show_profile
from texgibbs.app.runs.job import Job, Outcome
from texgibbs.errors import InputError
from texgibbs.io.tables import write_table
from texgibbs.perception import discriminate
from texgibbs.perception.stimuli import texture_pair
from texgibbs.pictures.greys import without_outliers


def run(job: Job) -> Outcome:
    others = [] if job.settings.other is None else [job.inputs.read(job.settings.other)]
    if job.settings.image is None and not others:
        images = [texture_pair("plus", "circle", generator=job.generator)]
    else:
        images = [each.filled() for each in job.inputs.pictures()] + others
        images = [without_outliers(each) for each in images]
    if len(images) > 2:
        raise InputError("There are more than two images; give one with two halves, or two.")
    result = discriminate(*images, **job.settings.options("filters", "window", "bins"))
    write_table(
        job.outputs.path("profile.csv"), ("column", "gradient"), enumerate(result.profile.tolist())
    )
    with figure(job.outputs.path("report.png"), 7, 8) as drawn:
        show_profile(drawn, result, "stimulus")
    return Outcome({"score": result.score}, [f"Discrimination score: {result.score:.4f}."])
