"""Formats that are known but not read, each with a way to convert it."""

from pathlib import Path

FIJI = "open it in Fiji, with Bio-Formats if need be, and save it as TIFF"
FORMATS = {
    ".nii .hdr .img": ("NIfTI or Analyze", FIJI),
    ".nrrd .nhdr": ("NRRD", FIJI),
    ".dcm .dicom .ima": ("DICOM", FIJI),
    ".mrc .rec .mrcs": ("MRC", FIJI),
    ".am": ("Amira", FIJI),
    ".czi .lsm .lif .nd2 .oib .oir .vsi .ims .dm3 .dm4 .ser .emd .spe": ("a microscope's", FIJI),
    ".txm .txrm .vol .vgi .vgl": ("a CT scanner's", "export a TIFF stack from its software"),
    ".h5 .hdf5 .hdf .nxs .dream3d": ("HDF5", "read its array with h5py, and numpy.save it"),
    ".nc": ("NetCDF", "read its array with xarray, and numpy.save it"),
    ".zarr": ("Zarr", "read its array with zarr, and numpy.save it"),
    ".vtk .vtr .vtu": ("VTK", "resample it to an image in ParaView, and save that as .vti"),
    ".ang .ctf .osc": ("an EBSD", "export its map of phases or grains as PNG"),
    ".grdecl .segy .sgy .asc .grd": ("a geoscience", "export the grid as GSLIB or GeoTIFF"),
    ".stl .obj .ply": ("a mesh", "turn it into voxels, and save those as TIFF"),
    ".heic .heif .exr .jxl .dng .cr2 .cr3 .nef .arw .xcf": ("a photo", "export it as PNG or TIFF"),
    ".svg .pdf .eps .ai": ("a vector", "export it as PNG"),
    ".avi .mp4 .mov": ("a video", "export its frames into a folder, as PNG"),
    ".zip .gz .bz2 .xz .7z .tar .rar": ("an archive", "unpack it first"),
}


def unsupported(file: Path) -> str | None:
    """The message for a file of such a format, or None."""
    for suffixes, (name, advice) in FORMATS.items():
        if file.suffix.lower() in suffixes.split():
            return f"{file} is in {name} format, which is unsupported; {advice}."
    return None
