use crate::runtime::parallel::{self, SharedSlice};

#[test]
fn chunks_cover_an_array_once() {
    for (total, len) in [(0, 4), (1, 4), (12, 4), (1001, 7), (5, 0)] {
        let mut out = vec![0; total];
        parallel::chunks(&mut out, len, usize::MAX, |index, chunk| {
            chunk.iter_mut().for_each(|value| *value += index + 1);
        });
        assert_eq!(out, Vec::from_iter((0..total).map(|at| at / len.max(1) + 1)));
    }
}

#[test]
fn rows_give_each_task_the_same_rows_of_every_array() {
    let (mut narrow, mut wide) = (vec![0.0; 11], vec![0.0; 33]);
    parallel::rows([&mut narrow, &mut wide, &mut []], (11, 4), usize::MAX, |rows, parts| {
        for part in parts {
            let width = part.len() / rows.len();
            for (at, value) in part.iter_mut().enumerate() {
                *value += (1 + rows.start + at / width) as f32;
            }
        }
    });
    assert_eq!(narrow, Vec::from_iter((0..11).map(|at| (1 + at) as f32)));
    assert_eq!(wide, Vec::from_iter((0..33).map(|at| (1 + at / 3) as f32)));
}

#[test]
#[should_panic(expected = "len <= tail.len()")]
fn a_shared_slice_refuses_a_part_past_its_end() {
    // SAFETY: nothing else uses the array.
    unsafe { SharedSlice::new(&mut [0; 8]).part(4, 5) };
}
