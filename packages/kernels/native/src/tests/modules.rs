//! Rust allows modules to use one another in a circle. These tests read the sources, and do not.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

/// Each folder may use itself and those before it.
const LAYERS: [&str; 5] = ["runtime", "math", "gemm", "ops", "fused"];

/// For each module, by its path, the other modules that it names.
type Graph = BTreeMap<String, BTreeSet<String>>;

/// The code of each module under `folder`, without comments.
fn read_modules(folder: &Path, path: &str, sources: &mut BTreeMap<String, String>) {
    for entry in fs::read_dir(folder).unwrap() {
        let file = entry.unwrap().path();
        let name = file.file_stem().unwrap().to_str().unwrap();
        let module = if name == "mod" { path.to_string() } else { format!("{path}::{name}") };
        if file.is_dir() && name != "tests" {
            read_modules(&file, &module, sources);
        } else if file.extension().is_some_and(|extension| extension == "rs") && name != "lib" {
            let text = fs::read_to_string(&file).unwrap();
            let code = text.lines().map(|line| line.split("//").next().unwrap());
            sources.insert(module, code.collect::<Vec<_>>().join("\n"));
        }
    }
}

/// The paths in `code` that start with `crate`. A group, `a::{b, c}`, gives `a::b` and `a::c`.
fn crate_paths(code: &str) -> Vec<String> {
    let mut paths = Vec::new();
    for (start, _) in code.match_indices("crate::") {
        let rest = &code[start..];
        let (path, rest) = rest.split_at(rest.find(|c| !is_path_character(c)).unwrap());
        let Some(group) = rest.strip_prefix('{').filter(|_| path.ends_with("::")) else {
            paths.push(path.to_string());
            continue;
        };
        let group = group.split('}').next().unwrap();
        assert!(!group.contains('{'), "write the nested group after {path} as several lines");
        let names = group.split(',').filter_map(|name| name.split_whitespace().next());
        paths.extend(names.map(|name| format!("{path}{name}")));
    }
    paths
}

fn is_path_character(c: char) -> bool {
    c.is_alphanumeric() || c == '_' || c == ':'
}

fn graph() -> Graph {
    let mut sources = BTreeMap::new();
    read_modules(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), "crate", &mut sources);
    // A path belongs to the longest module that it starts with, which is the last in sorted order.
    let owner = |path: &String| {
        let found =
            sources.keys().rfind(|name| format!("{path}::").starts_with(&format!("{name}::")));
        found.unwrap_or_else(|| panic!("{path} is in no module")).clone()
    };
    let uses = |(module, code): (&String, &String)| {
        assert!(!code.contains("super::"), "{module} must name other modules from `crate`");
        // A `mod.rs` also reaches its own children by relative paths.
        let relative =
            code.replace("use self::", "use ").replace("use ", &format!("use {module}::"));
        let children = crate_paths(&relative).into_iter().filter(|path| path.starts_with(module));
        let paths = crate_paths(code).into_iter().chain(children);
        (module.clone(), paths.map(|path| owner(&path)).filter(|used| used != module).collect())
    };
    sources.iter().map(uses).collect()
}

/// The modules that lie on a circle, or between two circles.
fn circles(mut graph: Graph) -> Vec<String> {
    loop {
        let before = graph.clone();
        graph.retain(|module, uses| {
            uses.iter().any(|used| before.contains_key(used))
                && before.values().any(|uses| uses.contains(module))
        });
        if graph.len() == before.len() {
            return graph.into_keys().collect();
        }
    }
}

#[test]
fn have_no_circle() {
    assert_eq!(circles(graph()), [""; 0]);
}

#[test]
fn would_show_a_circle() {
    for (user, used) in [
        ("crate::runtime::thread_pool", "crate::runtime::queue"),
        ("crate::gemm::sparse::left", "crate::gemm::sparse"),
        ("crate::runtime::checks", "crate::fused::lstm"),
    ] {
        let mut graph = graph();
        graph.get_mut(user).unwrap().insert(used.to_string());
        assert!(circles(graph).contains(&user.to_string()), "{user} using {used}");
    }
}

#[test]
fn use_only_their_own_layer_and_lower_ones() {
    let layer = |module: &str| {
        let position = LAYERS.iter().position(|&layer| module.split("::").nth(1) == Some(layer));
        position.unwrap_or_else(|| panic!("{module} is in no layer"))
    };
    for (module, uses) in graph() {
        let own = layer(&module);
        uses.iter().for_each(|used| assert!(layer(used) <= own, "{module} uses {used}"));
    }
}
