//! How much of a listing to print.

use keyward_core::error::Result;
use keyward_store::db::range::{Page, PageRequest};

use super::output;

const PAGE: usize = 100;

#[derive(Clone, Copy, Debug, clap::Args)]
pub struct Listing {
    /// Print at most this many
    #[arg(long, default_value_t = 50, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    limit: u32,
    /// Print all of them
    #[arg(long, conflicts_with = "limit")]
    all: bool,
}

impl Listing {
    /// The items, and whether there are more.
    pub async fn read<T>(
        self,
        page: impl AsyncFn(&PageRequest) -> Result<Page<T>>,
    ) -> Result<(Vec<T>, bool)> {
        let most = if self.all { usize::MAX } else { self.limit as usize };
        let (mut items, mut request) = (Vec::new(), PageRequest { limit: PAGE, after: None });
        loop {
            let read = page(&request).await?;
            items.extend(read.items);
            if items.len() > most {
                items.truncate(most);
                output::remark(&format!(
                    "There are more than {most}. See them with --limit or --all."
                ));
                return Ok((items, true));
            }
            if read.next.is_none() {
                return Ok((items, false));
            }
            request.after = read.next;
        }
    }
}
