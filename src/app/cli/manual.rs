//! `completions` and `man`, both made from the definition of the command line.

use std::fs;
use std::path::Path;

use clap::CommandFactory;
use clap_complete::Shell;

use super::{Cli, Failure, Outcome, print};

/// Prints the shell's completion script on standard output.
pub fn completions(shell: Shell) -> Outcome {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "atsrtu", &mut script);
    print(script)
}

/// Writes a man page for each command into `folder`, which is made if it is missing.
pub fn pages(folder: &Path) -> Outcome {
    (fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(Cli::command(), folder)))
        .map_err(|error| Failure::Other(format!("cannot write into {}: {error}", folder.display())))
}
