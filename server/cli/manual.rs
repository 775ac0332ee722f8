//! Shell completions and the manual page, both made from the commands' own descriptions.

use std::io::{self, Write};

use base::error::Result;
use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;

use crate::display::unless_closed;

pub(crate) fn completions(shell: Shell, mut commands: Command) -> Result<()> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut commands, "tessera", &mut script);
    unless_closed(io::stdout().write_all(&script))
}

/// One page, with a section for each command.
pub(crate) fn page(mut commands: Command) -> Result<()> {
    commands.build();
    let mut page = Vec::new();
    let top = Man::new(commands.clone());
    let parts =
        [Man::render_title, Man::render_name_section, Man::render_synopsis_section, Man::render_options_section];
    parts.iter().try_for_each(|render| render(&top, &mut page))?;
    for command in commands.get_subcommands().filter(|command| command.get_name() != "help") {
        let own = Man::new(command.clone());
        let mut sections = Vec::new();
        let parts = [Man::render_synopsis_section, Man::render_description_section, Man::render_options_section];
        parts.iter().try_for_each(|render| render(&own, &mut sections))?;
        writeln!(page, ".SH \"TESSERA {}\"", command.get_name().to_uppercase())?;
        for line in String::from_utf8_lossy(&sections).lines() {
            writeln!(page, "{}", if line.starts_with(".SH") { ".PP" } else { line })?;
        }
    }
    unless_closed(io::stdout().write_all(&page))
}
