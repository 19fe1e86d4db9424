//! `--set section.key=value`

use scatterbeam_core::params::Problem;
use toml::{Table, Value};

/// Keys whose value is text even when it looks like a number, as the EPC `3000E200` does.
const TEXT_KEYS: [&str; 4] = ["id", "args", "rx_args", "token"];

/// One change to a config.
pub struct Override<'a> {
    pub key: &'a str,
    text: &'a str,
}

impl<'a> Override<'a> {
    pub fn parse(argument: &'a str) -> Result<Self, Problem> {
        let (key, text) = argument
            .split_once('=')
            .ok_or_else(|| Problem::new(argument, "there is no value; write section.key=value"))?;
        Ok(Self { key: key.trim(), text: text.trim() })
    }

    /// Makes the change. An index one past the end of a list adds to it.
    pub fn apply(&self, root: &mut Value) -> Result<(), Problem> {
        let mut steps = self.key.split('.').peekable();
        let mut node = root;
        while let Some(step) = steps.next() {
            let holds_list = steps.peek().is_some_and(|next| next.parse::<usize>().is_ok());
            let empty = if holds_list { Value::Array(Vec::new()) } else { Table::new().into() };
            node = match node {
                Value::Table(table) => table.entry(step).or_insert(empty),
                Value::Array(items) => {
                    let index = step.parse().ok().filter(|&index: &usize| index <= items.len());
                    let index = index.ok_or_else(|| {
                        Problem::new(
                            self.key,
                            format!("`{step}` is no place in the list; use 0 to {}", items.len()),
                        )
                    })?;
                    if index == items.len() {
                        items.push(empty);
                    }
                    &mut items[index]
                }
                _ => {
                    return Err(Problem::new(
                        self.key,
                        format!("a single value has no part `{step}`"),
                    ));
                }
            };
        }
        *node = self.value();
        Ok(())
    }

    /// The text as TOML if it is that, and otherwise as a string.
    fn value(&self) -> Value {
        let name = self.key.rsplit('.').next().unwrap_or_default();
        let parsed = match self.text.parse::<Value>() {
            Ok(Value::Array(list)) if name == "weights" => Ok(list.into()),
            _ if name == "weights" => format!("[{}]", self.text).parse(),
            parsed => parsed,
        };
        let usable = parsed.ok().filter(|value| value.is_str() || !TEXT_KEYS.contains(&name));
        usable.unwrap_or_else(|| self.text.into())
    }
}
