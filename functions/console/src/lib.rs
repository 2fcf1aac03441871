//! The web console, and signing in to it. The pages themselves are in `web/`.

mod create_portal_link;
mod end_session;
mod files;
mod get_session;
mod start_session;

pub fn routes() -> Vec<keyward_api::Route> {
    let [index, file] = files::routes();
    vec![
        index,
        file,
        create_portal_link::route(),
        start_session::route(),
        get_session::route(),
        end_session::route(),
    ]
}
