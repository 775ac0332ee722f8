//! The HTTP endpoint. Handlers read a request, call the warehouse, and write its answer.

pub mod admin;
pub mod boards;
mod dashboard;
pub mod error;
mod extract;
mod guard;
mod json_reply;
mod linger;
pub mod loading;
pub mod mining;
pub mod query;
pub mod relationships;
mod service;
pub mod statements;
pub mod strategy;
pub mod tables;
pub mod tokens;
pub mod views;
pub mod workload;

use std::sync::Arc;

use axum::extract::Request;
use axum::response::{IntoResponse, Response};
use axum::{Router, middleware};
use base::error::Kind;
use tower_http::catch_panic::CatchPanicLayer;
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;
use utoipa_swagger_ui::SwaggerUi;
use warehouse::Warehouse;
use warehouse::tokens::Tokens;

pub use self::dashboard::Dashboard;
use self::error::ApiError;

type Shared = axum::extract::State<Arc<Warehouse>>;

#[derive(OpenApi)]
#[openapi(
    info(title = "Tessera", description = "An OLAP warehouse server that tunes itself."),
    components(schemas(error::ErrorReply, tuning::Decision)),
    security((), ("token" = []))
)]
struct Document;

fn routes() -> (Router<Arc<Warehouse>>, utoipa::openapi::OpenApi) {
    let api = OpenApiRouter::new()
        .routes(routes!(tables::list))
        .routes(routes!(tables::show, tables::remove))
        .routes(routes!(loading::load))
        .routes(routes!(loading::files))
        .routes(routes!(tables::profile))
        .routes(routes!(relationships::add))
        .routes(routes!(relationships::check))
        .routes(routes!(relationships::remove))
        .routes(routes!(query::query))
        .routes(routes!(query::explain))
        .routes(routes!(workload::list, workload::replace))
        .routes(routes!(workload::export))
        .routes(routes!(views::list))
        .routes(routes!(views::show))
        .routes(routes!(admin::reselect))
        .routes(routes!(admin::pin))
        .routes(routes!(admin::drop_view, admin::change_view))
        .routes(routes!(admin::jobs))
        .routes(routes!(admin::job, admin::cancel))
        .routes(routes!(statements::list))
        .routes(routes!(statements::cancel))
        .routes(routes!(admin::tuning, admin::change_tuning))
        .routes(routes!(admin::decisions))
        .routes(routes!(tokens::list, tokens::add))
        .routes(routes!(tokens::revoke))
        .routes(routes!(boards::list))
        .routes(routes!(boards::show, boards::save, boards::remove))
        .routes(routes!(boards::data))
        .routes(routes!(boards::values))
        .routes(routes!(boards::drivers))
        .routes(routes!(boards::propose))
        .routes(routes!(boards::draft_data))
        .routes(routes!(mining::grow_tree))
        .routes(routes!(mining::learn_rules))
        .routes(routes!(mining::find_baskets))
        .routes(routes!(mining::list_models))
        .routes(routes!(mining::show_model, mining::drop_model))
        .routes(routes!(service::activity))
        .routes(routes!(service::access));
    let (router, mut document) = OpenApiRouter::with_openapi(Document::openapi())
        .nest("/api/v1", api)
        .routes(routes!(service::health))
        .routes(routes!(service::metrics))
        .split_for_parts();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    error::document_failures(&mut document);
    (router, document)
}

pub fn router(warehouse: Arc<Warehouse>, tokens: Arc<Tokens>, dashboard: Dashboard) -> Router {
    let (router, document) = routes();
    // Without this, the API browser asks a public service to validate the document.
    let browser = utoipa_swagger_ui::Config::new(["/openapi.json"]).validator_url("none");
    router
        .route("/", axum::routing::get(dashboard::page).with_state(dashboard))
        .route("/assets/{file}", axum::routing::get(dashboard::asset).with_state(dashboard))
        .merge(SwaggerUi::new("/docs").url("/openapi.json", document).config(browser))
        .fallback(unknown_route)
        .method_not_allowed_fallback(error::wrong_method)
        .layer(middleware::from_fn_with_state((tokens, warehouse.clone()), guard::admit))
        .layer(CatchPanicLayer::custom(panicked))
        .layer(middleware::from_fn(linger::linger))
        .with_state(warehouse)
}

async fn unknown_route(request: Request) -> ApiError {
    Kind::NotFound
        .error(format!("there is no route {}", request.uri().path()))
        .hint("The routes are listed at /docs.")
        .into()
}

fn panicked(_: Box<dyn std::any::Any + Send>) -> Response {
    ApiError::from(Kind::Internal.error("the request failed unexpectedly; see the server's log")).into_response()
}
