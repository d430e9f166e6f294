//! Walks two strided arrays through one shape.

/// An axis: its length, and the step that it takes in each of two arrays.
#[derive(Clone, Copy)]
pub struct Dim {
    pub len: usize,
    pub steps: [isize; 2],
}

/// Drops axes of length 1 and merges neighbouring axes that are contiguous in both arrays. At least
/// one is left.
pub fn simplify(dims: impl Iterator<Item = Dim>) -> Vec<Dim> {
    let mut joined: Vec<Dim> = Vec::new();
    for dim in dims.filter(|dim| dim.len != 1) {
        match joined.last_mut() {
            Some(last) if last.steps == dim.steps.map(|step| step * dim.len as isize) => {
                *last = Dim { len: last.len * dim.len, steps: dim.steps };
            }
            _ => joined.push(dim),
        }
    }
    if joined.is_empty() {
        joined.push(Dim { len: 1, steps: [1, 1] });
    }
    joined
}

/// The offsets of successive positions in row-major order. It wraps round and never ends.
pub struct StridedWalk<'a> {
    dims: &'a [Dim],
    /// After `simplify` every axis has a length of at least 2, and a shape has fewer than 2^56
    /// elements, so there are fewer axes than this.
    position: [usize; 56],
    offsets: [isize; 2],
}

impl<'a> StridedWalk<'a> {
    pub fn new(dims: &'a [Dim], mut first: usize) -> Self {
        let (mut position, mut offsets) = ([0; 56], [0; 2]);
        for (at, dim) in position.iter_mut().zip(dims).rev() {
            (*at, first) = (first % dim.len, first / dim.len);
            offsets = [0, 1].map(|side| offsets[side] + *at as isize * dim.steps[side]);
        }
        Self { dims, position, offsets }
    }

    #[inline(always)]
    pub fn advance(&mut self) -> [isize; 2] {
        let current = self.offsets;
        for (at, dim) in self.position.iter_mut().zip(self.dims).rev() {
            *at += 1;
            let moved = if *at < dim.len { 1 } else { 1 - dim.len as isize };
            self.offsets[0] += moved * dim.steps[0];
            self.offsets[1] += moved * dim.steps[1];
            if *at < dim.len {
                break;
            }
            *at = 0;
        }
        current
    }
}
