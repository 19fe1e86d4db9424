//! The OpenAPI document against what the reader really answers.

use serde_json::Value;

use crate::reader::{JSON, Reader, run};

/// Checks the keywords that the document uses to describe answers.
fn assert_fits(value: &Value, schema: &Value, document: &Value, place: &str) {
    let list = |key: &str| schema[key].as_array().cloned();
    let referred =
        schema["$ref"].as_str().map(|path| document.pointer(&path[1..]).unwrap().clone());
    for part in referred.into_iter().chain(list("allOf").unwrap_or_default()) {
        assert_fits(value, &part, document, place);
    }
    let is = |name: &Value| match name.as_str() {
        Some("object") => value.is_object(),
        Some("array") => value.is_array(),
        Some("string") => value.is_string(),
        Some("number") => value.is_number(),
        Some("integer") => value.is_u64(),
        Some("boolean") => value.is_boolean(),
        Some(_) => value.is_null(),
        None => true,
    };
    let types = list("type").unwrap_or(vec![schema["type"].clone()]);
    assert!(types.iter().any(is), "{place}: {value} is not {types:?}");
    assert!(list("enum").is_none_or(|words| words.contains(value)), "{place}: {value}");
    for item in value.as_array().into_iter().flatten() {
        assert_fits(item, &schema["items"], document, place);
    }
    let Some(fields) = value.as_object() else { return };
    for name in list("required").unwrap_or_default() {
        assert!(fields.contains_key(name.as_str().unwrap()), "{place} lacks {name}");
    }
    for (name, field) in fields {
        assert_fits(field, &schema["properties"][name], document, &format!("{place}.{name}"));
    }
}

#[test]
fn every_operation_answers_as_documented() {
    let reader = Reader::start(&mut run(""));
    reader.status_when(|status| status["plan"].is_object());
    let document = reader.get("openapi.json");
    let mut operations = 0;
    for (path, item) in document["paths"].as_object().unwrap() {
        for method in ["post", "get", "patch", "put", "delete"] {
            let request = format!("{} {path}", method.to_uppercase());
            let answer = reader.request(&request, &[JSON], "{}");
            if item[method].is_null() {
                answer.assert_refused(405, "no such method");
                continue;
            }
            let content =
                item[method]["responses"][answer.status.to_string()]["content"].as_object();
            let (media_type, body) = content.expect(&request).iter().next().unwrap();
            assert!(answer.head.contains(&format!("content-type: {media_type}")), "{answer:?}");
            if media_type == "application/json" {
                assert_fits(&answer.json(), &body["schema"], &document, &request);
            }
            operations += 1;
        }
    }
    assert_eq!(operations, 11);
    reader.request("GET /api/v2/status", &[], "").assert_refused(404, "openapi.json");
}
