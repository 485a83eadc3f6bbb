"""``python -m uqflow.samplers.rebuild`` rebuilds the generating vector that `Lattice` uses by default."""

import argparse
from pathlib import Path

from ._bits import DIGITS, random_words
from .construction import SMALLEST, cbc, default_weights

DIMENSIONS = 4096
LARGEST = 20


def default_components(d: int) -> list[int]:
    """Build the first ``d`` components of the shipped vector.

    Bits above the tuned ones are pseudo-random. They leave the first 2^20 points alone, and make every later doubling
    a refinement by a random lattice, where zeros would leave the vector too short for its size.
    """
    tuned = cbc(2**LARGEST, default_weights(d), extensible=True)
    high = random_words(0, d, 1)[0] >> 64 - (DIGITS - LARGEST)
    high[0] = 0  # the first coordinate stays van der Corput's sequence
    return [low | int(bits) << LARGEST for low, bits in zip(tuned, high, strict=True)]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        prog="python -m uqflow.samplers.rebuild", description="Rebuild the generating vector of uqflow's Lattice."
    )
    parser.add_argument("--dimensions", type=int, default=DIMENSIONS, help="components to build (default: %(default)s)")
    parser.add_argument("--output", type=Path, help="file to write (default: the shipped vector's)")
    options = parser.parse_args(arguments)
    if options.dimensions < 1:
        parser.error("--dimensions must be at least 1")
    if options.output is None and options.dimensions < DIMENSIONS:
        parser.error(f"the shipped vector has {DIMENSIONS} components; pass --output to write a shorter one elsewhere")
    output = options.output or Path(__file__).parent / "data" / "lattice.txt"
    if not output.parent.is_dir():
        parser.error(f"the folder {output.parent} does not exist; create it or choose another --output")
    header = [
        "# Generating vector of a rank-1 lattice sequence in base 2, one component a line.",
        f"# The low {LARGEST} bits are from fast CBC for 2^{SMALLEST} to 2^{LARGEST} points, with product weights 4/j.",
        f"# The rest, up to {DIGITS} bits, are pseudo-random. Rebuild with: {parser.prog}",
    ]
    output.write_text("\n".join([*header, *map(str, default_components(options.dimensions)), ""]), encoding="utf-8")
    print(f"Wrote {options.dimensions} components to {output}")


if __name__ == "__main__":
    main()
