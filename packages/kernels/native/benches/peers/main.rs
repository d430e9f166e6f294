//! Times the matrix product beside the `gemm` crate, and the thread pool beside `rayon`, and prints
//! Markdown: `cargo bench --features peers`.
//!
//! The kernels fix their number of threads once for a process, so each number gets a child process.

mod loops;
mod products;
mod timing;

use privgrad_kernels::runtime::{parallel::thread_count, simd::instruction_set};
use std::process::{Command, Stdio};

/// The lines that a child process prints for one table.
fn rows(table: &str, threads: usize) -> Vec<String> {
    let output = Command::new(std::env::current_exe().unwrap())
        .arg(table)
        .envs(["PRIVGRAD_THREADS", "RAYON_NUM_THREADS"].map(|name| (name, threads.to_string())))
        .stderr(Stdio::inherit())
        .output()
        .unwrap();
    assert!(output.status.success(), "the benchmark of {table} failed");
    String::from_utf8(output.stdout).unwrap().lines().map(String::from).collect()
}

/// Prints a table whose rows have the label, then the cells for one thread, then those for two.
fn print_table(table: &str, header: &[&str]) {
    println!("\n| {} |\n| --- |{}", header.join(" | "), " ---: |".repeat(header.len() - 1));
    for (one, two) in rows(table, 1).iter().zip(rows(table, 2)) {
        println!("| {one} | {} |", two.split_once(" | ").unwrap().1);
    }
}

fn main() {
    match std::env::args().nth(1).as_deref() {
        Some("products") => products::print_rows(thread_count() as usize),
        Some("loops") => loops::print_rows(thread_count() as usize),
        _ => {
            let (rounds, set) = (timing::ROUNDS, instruction_set());
            println!("Microseconds, as medians of {rounds} interleaved rounds, with {set}.");
            println!("A ratio is the peer's best time over ours, so above 1 ours is faster.");
            print_table("products", &products::HEADER);
            print_table("loops", &loops::HEADER);
        }
    }
}
