//! Does a command's work on many ports at once.

use tokio::task::JoinSet;

/// How many are started before the consoles get their turn.
const AT_ONCE: usize = 4;

/// The results are in the order of `works`. Dropping this ends them all.
pub async fn side_by_side<T: 'static>(
    works: impl Iterator<Item = impl Future<Output = T> + 'static>,
) -> Vec<T> {
    let mut tasks = JoinSet::new();
    for (order, work) in works.enumerate() {
        tasks.spawn_local(async move { (order, work.await) });
        if order % AT_ONCE == AT_ONCE - 1 {
            tokio::task::yield_now().await;
        }
    }
    let mut results = tasks.join_all().await;
    results.sort_by_key(|(order, _)| *order);
    results.into_iter().map(|(_, result)| result).collect()
}
