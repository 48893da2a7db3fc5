"""A run's row in TensorBoard's HParams tab.

TensorBoard takes the tab's columns from one run of its choice. So every run declares the same
ones: the keys and the figures of all experiments.
"""

from typing import Any

from tensorboard.compat.proto.summary_pb2 import Summary
from tensorboard.plugins.hparams import api_pb2, metadata, plugin_data_pb2

from texgibbs.app.settings.checks import experiment_of, types_of
from texgibbs.app.settings.experiments import FIGURES, IN_FILES
from texgibbs.app.settings.keys import KEYS

# Each method has histograms of its own, so its errors get columns of their own.
ERRORS = [(task, name) for task in (*IN_FILES, "energy") for name in ("mean_error", "worst_error")]
# These are marked as differing between runs, so the tab opens with them.
FIRST = "experiment", "image", "example", "seed", "size"
EXCLUDED = "out", "task", "resume", "overwrite", "checkpoint_seconds"


def columns() -> dict[str, bool]:
    """Every key, and whether it is a number."""
    numbers = {key for key in KEYS if set(types_of(key)) <= {int, float, type(None)}}
    return {key: key in numbers for key in (*FIRST, *KEYS) if key not in EXCLUDED}


def summaries(config: dict[str, Any]) -> list[Summary]:
    """The columns, the settings that the experiment reads, and the mark that it has ended."""
    table, row, numeric = api_pb2.Experiment(), plugin_data_pb2.SessionStartInfo(), columns()
    read = {"experiment", *experiment_of(config).keys} - ({"example"} if config["image"] else set())
    config = {key: value for key, value in config.items() if key in read}
    for key, number in numeric.items():
        kind = api_pb2.DATA_TYPE_FLOAT64 if number else api_pb2.DATA_TYPE_STRING
        table.hparam_infos.add(name=key, type=kind, differs=key in FIRST)
        if (value := config.get(key)) is not None and number:
            row.hparams[key].number_value = value
        elif value is not None:
            row.hparams[key].string_value = str(value)
    for name in (each for each in FIGURES if not each.endswith("_error")):
        table.metric_infos.add().name.tag = f"final/{name}"
    for task, name in ERRORS:
        table.metric_infos.add().name.tag = f"{task}/{name}"
    end = plugin_data_pb2.SessionEndInfo(status=api_pb2.STATUS_SUCCESS)
    parts = {
        metadata.EXPERIMENT_TAG: {"experiment": table},
        metadata.SESSION_START_INFO_TAG: {"session_start_info": row},
        metadata.SESSION_END_INFO_TAG: {"session_end_info": end},
    }
    return [
        Summary(
            value=[
                Summary.Value(
                    tag=tag,
                    metadata=metadata.create_summary_metadata(
                        plugin_data_pb2.HParamsPluginData(**content)
                    ),
                )
            ]
        )
        for tag, content in parts.items()
    ]
