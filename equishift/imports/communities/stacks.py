"""Posterior draws as arrays, with a matrix of interactions and a row of growth rates for each draw."""

from dataclasses import replace

import numpy as np

from equishift.arrays import Array, check_size
from equishift.imports import binary, headings
from equishift.imports.communities.fit import Fit, Parameter, Spread
from equishift.imports.upload import Upload


def read_stack(upload: Upload, sheet: str | None, transpose: bool) -> Fit | None:
    """Return the mean of an array with three axes and its draws, or `None` if the file has no such array."""
    arrays = _arrays(upload)
    stacks = [
        array for name, array in arrays.items() if np.squeeze(array).ndim == 3 and sheet in (None, name)
    ]
    if len(stacks) != 1:
        return None
    stack = _finite(upload, np.squeeze(stacks[0]))
    # NumPy's users stack along the first axis, and MATLAB's along the last.
    if stack.shape[0] == stack.shape[1] and (
        stack.shape[1] != stack.shape[2] or upload.data[:6] == b"MATLAB"
    ):
        stack = np.moveaxis(stack, 2, 0)
    if stack.shape[1] != stack.shape[2]:
        raise upload.error(f"the array has the shape {stack.shape}. Give a square matrix for each draw.")
    check_size(stack.shape[1], f"/{upload.role}")
    stack = stack.swapaxes(1, 2) if transpose else stack
    affected = "column" if transpose else "row"
    orientation = f"the array was read as {len(stack)} matrices, each {affected} being the affected species"
    fit = Fit(None, stack.mean(axis=0), None, orientation, [])
    return replace(fit, spread=Spread(upload, fit.parameters, stack.reshape(len(stack), -1)))


def with_drawn_rates(fit: Fit, upload: Upload, sheet: str | None) -> Fit | None:
    """Return the fit with a row of growth rates for each of its draws, or `None` if the file has not that."""
    if fit.spread is None or fit.spread.draws is None or fit.growth_rates is not None:
        return None
    arrays = _arrays(upload)
    named = [a for name, a in arrays.items() if name == sheet or (not sheet and headings.is_growth(name))]
    shape = len(fit.spread.draws), fit.size
    for array in named or [array for array in arrays.values() if len(arrays) == 1]:
        if array.shape in (shape, shape[::-1]):
            is_upright = array.shape == shape and not (shape[0] == shape[1] and upload.data[:6] == b"MATLAB")
            rates = _finite(upload, array if is_upright else array.T)
            parameters = [*fit.spread.parameters, *(Parameter("growth_rates", i) for i in range(fit.size))]
            spread = Spread(fit.spread.upload, parameters, np.hstack([fit.spread.draws, rates]))
            return replace(fit, growth_rates=rates.mean(axis=0), spread=spread)
    return None


def _arrays(upload: Upload) -> binary.Variables:
    upload.check_size()
    variables = binary.read_variables(upload) if binary.is_binary(upload) else {}
    return {name: array for name, array in variables.items() if binary.holds_numbers(array)}


def _finite(upload: Upload, array: Array) -> Array:
    if not np.isfinite(array).all():
        place = np.argwhere(~np.isfinite(array))[0].tolist()
        raise upload.error(f"the entry {place}, counted from 0, is not finite. Put 0 there if that is meant.")
    return array.astype(np.float64)
