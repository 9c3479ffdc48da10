"""The compiled core: blocks of trials that advance in SIMD lanes."""
