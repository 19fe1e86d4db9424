//! `scatterbeam completions`

use clap::CommandFactory;
use clap_complete::Shell;
use scatterbeam_core::Result;

#[derive(clap::Args)]
pub struct Args {
    shell: Shell,
}

pub fn execute(args: Args) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut super::Command::command(), "scatterbeam", &mut script);
    super::print(String::from_utf8_lossy(&script))
}
