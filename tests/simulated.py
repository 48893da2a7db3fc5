"""A GPU simulated on the CPU, which refuses what a real one would.

Its tensors are CPU tensors whose storage is marked. One mode makes them report their device, and
another sees every operation: it passes the mark on, and checks and counts.
"""

import re
import weakref
from collections import Counter
from contextlib import ExitStack, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import torch
import torchgen
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

from texgibbs.samplers import backends
from texgibbs.samplers.backends import triton_chains, triton_kernel
from texgibbs.samplers.gibbs import GibbsSampler

CPU, Generator = torch.device("cpu"), torch.Generator
INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
WAITING = re.compile(
    r"_local_scalar_dense|nonzero|masked_select|equal|bincount|_?unique.*|_linalg_check_errors"
)
UNORDERED = re.compile(r"(index|scatter)_add_?|put_?|cumsum_?")
SORTED_LAUNCHES = 14  # CUDA accumulates an index_put by sorting its indices
FREE = re.compile(r"(new_)?empty.*|_unsafe_view|lift_fresh|_local_scalar_dense|set_")


class DeviceFault(BaseException):
    """No handler in the product may swallow it."""


def leaves(tree):
    """As torch's tree_leaves, which would take a fifth of a simulated run."""
    if isinstance(tree, dict):
        return leaves(list(tree.values()))
    if isinstance(tree, (list, tuple)):
        return [leaf for branch in tree for leaf in leaves(branch)]
    return [tree]


def place(tensor):
    return getattr(tensor.untyped_storage(), "place", CPU)


def marked(result, device):
    for each in leaves(result):
        if isinstance(each, Tensor):
            each.untyped_storage().place = device
    return result


@cache
def lacking_on_mps():
    """The operations with no kernel for MPS, by torch's own table."""
    table = Path(torchgen.__file__).parent / "packaged/ATen/native/native_functions.yaml"
    entries = {each.partition("(")[0]: each for each in table.read_text().split("\n- func: ")[1:]}

    def lacks(entry):
        if re.search(r"\bMPS\b.*:|Composite\w+:", entry):
            return False
        delegate = re.search(r"structured_delegate: (\S+)", entry)
        return lacks(entries[delegate[1]]) if delegate else "dispatch:" in entry

    return {name for name, entry in entries.items() if lacks(entry)}


def uses_tf32(images):
    return images.dtype == torch.float32 and torch.backends.cudnn.conv.fp32_precision == "tf32"


class Operations(TorchDispatchMode):
    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        with torch._C.DisableTorchFunction():
            return self.run(operation, args, kwargs or {})

    def run(self, operation, args, kwargs):
        gpu, name = self.gpu, operation.overloadpacket.__name__
        tensors = [each for each in leaves((args, kwargs)) if isinstance(each, Tensor)]
        places = {place(each) for each in tensors} - {CPU}
        if not places:
            return operation(*args, **kwargs)
        device = places.pop()
        indices = leaves(args[1]) if name in INDEXING else []
        if name.startswith("_embedding_bag"):  # torch makes the offsets itself, out of our sight
            indices = [args[2]]
        if name == "copy_":
            if place(args[0]) == CPU or (place(args[1]) == CPU and args[1].ndim):
                gpu.read(name)
            return operation(*args, **kwargs)
        # A CPU number may join in, and CPU indices may index; the reverse may not.
        strays = [
            t for t in tensors if place(t) == CPU and t.ndim and all(t is not i for i in indices)
        ]
        written = operation._schema.is_mutable and isinstance(args[0], Tensor)
        if places or strays or (written and place(args[0]) == CPU):
            raise DeviceFault(f"{name} mixes devices")
        if WAITING.fullmatch(name) or any(i is not None and i.dtype == torch.bool for i in indices):
            gpu.read(name)
        if any(each is not None and place(each) == CPU for each in indices) and name in INDEXING:
            gpu.read("upload of indices")
        if name.startswith("convolution") and device.type == "cuda" and uses_tf32(args[0]):
            raise DeviceFault("cuDNN would round this convolution to TF32")
        if device.type == "mps" and operation.name().removeprefix("aten::") in lacking_on_mps():
            raise DeviceFault(f"mps has no {name}")
        sides = zip(args[0].shape[::-1], args[1][::-1], strict=False) if "adaptive" in name else ()
        if device.type == "mps" and any(old % new for old, new in sides):
            raise DeviceFault(f"on mps {name} is wrong unless the sizes divide")
        rounds = any(each.is_floating_point() or each.is_complex() for each in tensors)
        if device.type == "cuda" and UNORDERED.fullmatch(name) and rounds:
            raise DeviceFault(f"on CUDA {name} sums floats in no fixed order")
        if not operation.is_view and not FREE.fullmatch(name):
            sorts = "index_put" in name and args[3:4] == (True,) and device.type == "cuda"
            gpu.launches[name] += SORTED_LAUNCHES if sorts else 1
            gpu.elements.append(max(each.numel() for each in tensors))
        return gpu.put(operation(*args, **kwargs), device)


class Appearance(TorchFunctionMode):
    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_function__(self, function, types, args=(), kwargs=None):
        gpu, name, kwargs = self.gpu, getattr(function, "__name__", ""), dict(kwargs or {})
        own = place(args[0]) if args and isinstance(args[0], Tensor) else CPU
        if name == "__get__":
            key = getattr(function.__self__, "__name__", "")
            if key == "device":
                return own
            if key in ("is_cpu", "is_cuda", "is_mps"):
                return own.type == key[3:]
        if name in ("to", "cpu", "cuda") and isinstance(args[0], Tensor):
            return self.moved(args[0], *((name,) if name != "to" else args[1:]), **kwargs)
        if name == "pin_memory":
            (pinned := args[0].clone()).untyped_storage().pinned = True
            return pinned
        if name in ("numpy", "__array__") and own != CPU:
            raise DeviceFault("NumPy is given a tensor on the device")
        if name == "tolist" and own != CPU:
            gpu.read(name)
        if name == "__deepcopy__" and own != CPU:
            return args[0].detach().clone()
        if name == "_parse_to":
            return function(*args, **kwargs)
        wanted = kwargs.get("device")
        if wanted is None and name in ("new_tensor", "as_tensor"):
            wanted = own
        if wanted is not None:
            wanted, kwargs["device"] = gpu.named(wanted), CPU
        if (generator := kwargs.get("generator")) and generator.device.type != (wanted or own).type:
            raise DeviceFault(f"{name} mixes devices: its generator is elsewhere")
        result = function(*args, **kwargs)
        if wanted is None or not isinstance(result, Tensor):
            return result
        gpu.launches[name] += wanted != CPU and result is not (args or [None])[0]
        if name in ("tensor", "as_tensor", "new_tensor"):
            return self.moved(result, wanted)
        return result if wanted == CPU else gpu.put(result, wanted)

    def moved(self, tensor, *args, copy=False, **kwargs):
        device, dtype, non_blocking, _ = torch._C._nn._parse_to(*args, **kwargs)
        if args and isinstance(args[0], Tensor):
            device = place(args[0])
        device = place(tensor) if device is None else self.gpu.named(device)
        if device == place(tensor):
            return tensor.to(dtype=dtype or tensor.dtype, copy=copy)
        if device == CPU:
            self.gpu.read("cpu")
        elif not (non_blocking and hasattr(tensor.untyped_storage(), "pinned")):
            self.gpu.read("upload")  # any other copy waits for the stream too
        with _disable_current_modes():
            return self.gpu.put(tensor.to(dtype=dtype or tensor.dtype, copy=True), device)


def stand_in(argument):
    """It tells Triton as much, and holds no memory."""
    return torch.empty(0, dtype=argument.dtype) if isinstance(argument, Tensor) else argument


class DeviceGenerator(Generator):
    """Like CUDA's, its state is 16 bytes."""

    device = torch.device("cuda", 0)

    def get_state(self):
        return torch.zeros(16, dtype=torch.uint8)

    def set_state(self, state):
        if len(state) != 16:
            raise RuntimeError("RNG state is wrong size")


class Generators(type):
    def __instancecheck__(cls, value):
        return isinstance(value, Generator)

    def __call__(cls, device="cpu"):
        return (Generator if torch.device(device).type == "cpu" else DeviceGenerator)()


class Gpu:
    """`launches` counts operations on the device, `elements` has the size of each, and `reads`
    counts the waits for it. `kernels` holds the programs and arguments of each Triton launch.
    `peak` is the most bytes that its tensors have held at once.
    """

    def __init__(self, kind, cards, interpret):
        self.kind, self.cards, self.interpret = kind, cards, interpret
        self.launches, self.kernels, self.reads, self.sweeping = Counter(), [], 0, False
        self.walk, self.elements, self.held, self.peak = triton_kernel.walk, [], 0, 0

    def named(self, device):
        device = torch.device(device)
        if device.type == "cpu":
            return CPU
        if device.type != self.kind or (device.index or 0) >= self.cards:
            raise RuntimeError("invalid device ordinal")
        return torch.device(device.type, device.index or 0)

    def put(self, result, device):
        for each in leaves(result) if device.type == "mps" else ():
            if getattr(each, "dtype", None) in (torch.float64, torch.complex128):
                raise DeviceFault("mps has no float64")
        for each in leaves(result) if device != CPU else ():
            if isinstance(each, Tensor) and place(each) == CPU:
                self.allocate(size := each.untyped_storage().nbytes())
                weakref.finalize(each.untyped_storage(), self.allocate, -size)
        return marked(result, device)

    def allocate(self, size):
        self.held += size
        self.peak = max(self.peak, self.held)

    def read(self, name):
        self.reads += 1
        if self.sweeping:
            raise DeviceFault(f"{name} reads from the device inside a sweep")

    def __getitem__(self, grid):
        def launch(*args, **options):
            if (
                len({each.device for each in args if isinstance(each, Tensor)} | {args[0].device})
                > 1
            ):
                raise DeviceFault("the Triton kernel mixes devices")
            self.launches["triton"] += 1
            self.kernels.append((grid[0], [stand_in(each) for each in args], options))
            with torch._C.DisableTorchFunction(), _disable_current_modes():
                if self.interpret:
                    self.walk[grid](*args, **options)

        return launch


@contextmanager
def simulated(kind="cuda", cards=1, interpret=False, check=False):
    """Yield a `Gpu`, while `device=kind` exists. Unless `interpret`, Triton's sweeps do nothing,
    but are laid out as for a real card. Kernels skip their self-check unless `check`."""
    gpu, sweep = Gpu(kind, cards, interpret), GibbsSampler.sweep

    def guarded(sampler, *args, **options):
        gpu.sweeping = sampler.backend != "native"  # the C kernel has to fetch its potentials
        try:
            return sweep(sampler, *args, **options)
        finally:
            gpu.sweeping = False

    with ExitStack() as stack:
        for owner, name, value in [
            (torch, "Generator", Generators("Generator", (), {})),
            (torch.cuda, "is_available", lambda: kind == "cuda"),
            (torch.cuda, "is_initialized", lambda: kind == "cuda"),
            (torch.cuda, "device_count", lambda: cards * (kind == "cuda")),
            (torch.cuda, "device", nullcontext),
            (torch.cuda, "get_device_properties", lambda _: SimpleNamespace(total_memory=4e10)),
            (GibbsSampler, "sweep", guarded),
            (triton_kernel, "walk", gpu),
            (triton_chains, "interpreted", lambda: interpret),
            (
                triton_chains,
                "_fault",
                cache(triton_chains._fault.__wrapped__) if check else lambda *_: None,
            ),
        ]:
            stack.enter_context(patch.object(owner, name, value))
        stack.callback(backends._FAILED.clear)
        stack.enter_context(Operations(gpu))
        stack.enter_context(Appearance(gpu))
        yield gpu


def variants(kernels):
    """How many kernels Triton would compile for these launches, by its own rules."""
    from triton.backends.compiler import GPUTarget
    from triton.compiler import make_backend
    from triton.runtime.jit import JITFunction, create_function_from_signature

    walk = JITFunction(triton_kernel.walk.fn, **triton_kernel.walk.kwargs)
    backend = make_backend(GPUTarget("cuda", 80, 32))
    bind = create_function_from_signature(walk.signature, walk.params, backend)
    return len({str(bind(*args, **options)[1:]) for _, args, options in kernels})


def compiled(kernel, target):
    """One of a `Gpu`'s `kernels`, compiled for that capability; not under the interpreter."""
    import triton
    from triton.backends.compiler import GPUTarget
    from triton.runtime.jit import mangle_type

    walk, (_, args, options) = triton_kernel.walk, kernel
    given = dict(zip(walk.arg_names, args, strict=False))
    fixed = {name: options.get(name) for name in walk.arg_names if given.get(name) is None}
    types = {
        name: "constexpr" if name in fixed else mangle_type(given[name]) for name in walk.arg_names
    }
    how = {name: options[name] for name in ("num_warps", "num_stages")}
    return triton.compile(
        triton.compiler.ASTSource(walk, types, fixed), GPUTarget("cuda", target, 32), how
    )
