//! The commands of the tutorial, run as they stand.

use crate::support::{Desk, assert_in_order, repository};

#[test]
fn each_command_of_the_tutorial_prints_what_is_shown() {
    let (manual, desk) = (std::fs::read_to_string(repository("docs/tutorial.md")).unwrap(), Desk::new());
    desk.tool(&format!("ln -s '{}' corpus", repository("corpus").display()));
    desk.write("chip.toml", manual.split_once("```toml\n").unwrap().1.split_once("```").unwrap().0);
    let blocks = manual.split("```console").skip(1).map(|rest| rest.split_once("```").unwrap().0.replace("\\\n", ""));
    let steps: Vec<String> =
        blocks.flat_map(|block| Vec::from_iter(block.split("\n$ ").skip(1).map(str::to_owned))).collect();
    assert!(steps.len() > 8);
    for step in steps {
        let (command, shown) = step.split_once('\n').unwrap_or((&step, ""));
        let status = command.split_once("# exits with ").map_or(0, |(_, status)| status.parse().unwrap());
        let ran = desk.shell(&format!("exec 2>&1 </dev/null; {command}")).exits(status);
        // Three dots stand for what depends on the compiler's version, or is left out.
        let pieces: Vec<&str> = shown.lines().flat_map(|line| line.split("...")).map(str::trim).collect();
        assert_in_order(&ran.out, &pieces);
    }
}
