//! `import prometheus` against a mock: ranges, failures and secrets.

use serde_json::json;

use crate::mock::{Answer, Mock, Request};
use crate::{Run, Shell};

const START: u64 = 1_736_812_800;
const THREE_SLOTS: &str =
    "time,web\n2025-01-14T00:00:00Z,0\n2025-01-14T00:01:00Z,1\n2025-01-14T00:02:00Z,2\n";

fn times(request: &Request) -> impl Iterator<Item = u64> {
    let [start, end, step] =
        ["start", "end", "step"].map(|key| request.form[key].parse::<u64>().unwrap());
    (start..=end).step_by(step as usize)
}

/// One series, whose value is the minutes since the start.
fn counting(request: &Request) -> Answer {
    let values: Vec<_> =
        times(request).map(|time| json!([time, ((time - START) / 60).to_string()])).collect();
    let result = json!([{"metric": {"app": "web"}, "values": values}]);
    Answer::Reply(
        200,
        json!({"status": "success", "data": {"resultType": "matrix", "result": result}})
            .to_string(),
    )
}

fn failure(status: u16, text: &str) -> Answer {
    Answer::Reply(
        status,
        json!({"status": "error", "errorType": "execution", "error": text}).to_string(),
    )
}

fn redirect(to: &str) -> Answer {
    Answer::Raw(format!(
        "HTTP/1.1 307 -\r\nLocation: {to}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
    ))
}

fn import(shell: &Shell, url: &str, slots: u64, more: &[&str]) -> Run {
    let (since, until) =
        (format!("--since={START}"), format!("--until={}", START + 60 * (slots - 1)));
    shell.run(
        &[&["import", "prometheus", url, "--query=load", "--step=1m", &since, &until], more]
            .concat(),
    )
}

#[test]
fn a_range_is_split_further_on_too_many_samples_with_no_gap_or_overlap() {
    let mock = Mock::start(|request, _| match times(request).count() {
        ..=3000 => counting(request),
        _ => failure(
            422,
            "query processing would load too many samples into memory in query execution",
        ),
    });
    let run = import(&Shell::new(), &mock.url, 12_001, &[]).succeeded();
    let values =
        run.out.lines().skip(1).map(|line| line.split_once(',').unwrap().1.parse::<u64>().unwrap());
    assert!(values.eq(0..12_001));
    let requests = mock.requests();
    assert_eq!(
        requests.iter().map(|r| times(r).count()).collect::<Vec<_>>(),
        [10_000, 5000, 2500, 2500, 2500, 2500, 2001]
    );
    assert!(requests[2..].iter().flat_map(times).eq((0..12_001).map(|slot| START + 60 * slot)));
}

/// The first request of two succeeds, so there is data that could be left behind.
#[track_caller]
fn assert_fails_cleanly(answer: fn() -> Answer, tries: usize, code: i32, parts: &[&str]) {
    let mock =
        Mock::start(move |request, before| if before == 0 { counting(request) } else { answer() });
    let shell = Shell::new();
    let timeout = if matches!(answer(), Answer::Hang) { "--timeout=2s" } else { "--timeout=1m" };
    import(&shell, &mock.url, 10_001, &["--output=usage.csv", "--retries=1", timeout])
        .assert_failed(code, parts);
    assert_eq!((mock.requests().len() - 1, shell.file_count()), (tries, 0));
}

#[test]
fn a_refused_token_is_not_retried() {
    assert_fails_cleanly(
        || Answer::Reply(401, "Unauthorized".into()),
        1,
        1,
        &["HTTP 401", "token"],
    );
}

#[test]
fn a_failed_query_gives_the_servers_words() {
    assert_fails_cleanly(
        || failure(422, "many-to-many matching"),
        1,
        1,
        &["HTTP 422", "many-to-many matching"],
    );
    assert_fails_cleanly(|| failure(400, "parse error"), 1, 2, &["HTTP 400", "parse error"]);
    assert_fails_cleanly(|| failure(422, "too many samples"), 1, 1, &["too many samples"]);
}

#[test]
fn a_busy_server_is_retried_only_so_often() {
    assert_fails_cleanly(
        || Answer::Reply(429, "slow down".into()),
        2,
        1,
        &["retrying", "HTTP 429 (slow down)"],
    );
    assert_fails_cleanly(
        || failure(503, "query timed out"),
        2,
        1,
        &["HTTP 503", "query timed out"],
    );
}

#[test]
fn an_html_page_is_named_and_not_printed() {
    const PAGE: &str = "<html><head><title>Sign in</title></head><body>…</body></html>";
    assert_fails_cleanly(
        || Answer::Reply(502, PAGE.into()),
        2,
        1,
        &["HTTP 502 (an HTML page, \"Sign in\")"],
    );
    assert_fails_cleanly(
        || Answer::Reply(200, PAGE.into()),
        1,
        1,
        &["an HTML page", "check the URL"],
    );
}

#[test]
fn a_cut_off_body_is_noticed_with_or_without_a_length() {
    assert_fails_cleanly(
        || Answer::Raw("HTTP/1.1 200 -\r\nContent-Length: 999\r\n\r\n{\"status\"".into()),
        2,
        1,
        &["cut off"],
    );
    assert_fails_cleanly(
        || Answer::Raw("HTTP/1.1 200 -\r\nConnection: close\r\n\r\n{\"status\"".into()),
        2,
        1,
        &["cut off"],
    );
}

#[test]
fn a_server_that_hangs_is_given_up_on() {
    assert_fails_cleanly(|| Answer::Hang, 2, 1, &["no answer within 2s", "--timeout"]);
}

#[test]
fn a_failure_that_passes_is_overcome_after_the_wait_asked_for() {
    let mock = Mock::start(|request, before| match before {
        0 => Answer::Raw(
            "HTTP/1.1 429 -\r\nRetry-After: 1\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"
                .into(),
        ),
        _ => counting(request),
    });
    let run = import(&Shell::new(), &mock.url, 3, &[]).succeeded();
    run.assert_says(&["HTTP 429; trying again in 1s"]);
    assert_eq!(run.out, THREE_SLOTS);
}

#[test]
fn an_empty_result_is_an_error_and_warnings_are_passed_on() {
    let body =
        json!({"status": "success", "warnings": ["a store is down"], "data": {"result": []}});
    let mock = Mock::start(move |_, _| Answer::Reply(200, body.to_string()));
    import(&Shell::new(), &mock.url, 3, &[])
        .assert_failed(2, &["warning: the server warns: a store is down", "is empty"]);
}

#[test]
fn credentials_headers_and_the_path_prefix_are_sent() {
    let mock = Mock::start(|request, _| counting(request));
    let shell = Shell::with(&[
        ("STOCHPACK_PROMETHEUS_TOKEN", "from-env"),
        ("STOCHPACK_PROMETHEUS_PASSWORD", "open sesame"),
    ]);
    shell.write("token", "from-file\n");
    shell.write("headers", "X-Api-Key: hidden\n");
    import(
        &shell,
        &format!("{}/mimir/prometheus/", mock.url),
        3,
        &["--header=X-Scope-OrgID: shop", "--header-file=headers"],
    )
    .succeeded();
    import(&shell, &format!("{}/api/v1", mock.url), 3, &["--token-file=token"]).succeeded();
    import(&shell, &mock.url, 3, &["--user=Aladdin"]).succeeded();
    let requests = mock.requests();
    let sent: Vec<_> = requests
        .iter()
        .map(|request| (&*request.path, &*request.headers["authorization"]))
        .collect();
    assert_eq!(
        sent,
        [
            ("/mimir/prometheus/api/v1/query_range", "Bearer from-env"),
            ("/api/v1/query_range", "Bearer from-file"),
            ("/api/v1/query_range", "Basic QWxhZGRpbjpvcGVuIHNlc2FtZQ=="),
        ]
    );
    assert_eq!(
        [&requests[0].headers["x-scope-orgid"], &requests[0].headers["x-api-key"]],
        ["shop", "hidden"]
    );
}

#[test]
fn secrets_appear_in_no_output() {
    let mock = Mock::start(|request, _| {
        Answer::Reply(401, format!("s3cret is wrong in {}", request.headers["authorization"]))
    });
    let shell = Shell::with(&[
        ("STOCHPACK_PROMETHEUS_TOKEN", "s3cret"),
        ("STOCHPACK_PROMETHEUS_PASSWORD", "s3cret"),
    ]);
    for more in [&[][..], &["--user=me"]] {
        import(&shell, &mock.url, 3, more).assert_failed(1, &["(*** is wrong in ***)"]);
    }
    let with_password = mock.url.replace("://", "://me:s3cret@");
    for run in [
        import(&shell, &with_password, 3, &[]),
        import(&shell, &mock.url, 3, &["--header=Authorization: s3cret"]),
    ] {
        assert!(run.code == Some(2) && !run.err.contains("s3cret"), "{run:?}");
    }
    assert_eq!(mock.requests().len(), 2);
}

#[test]
fn redirects_are_followed_only_on_the_same_server() {
    let other = Mock::start(|request, _| counting(request));
    let elsewhere = other.url.clone();
    let mock = Mock::start(move |request, before| match before {
        0 => redirect(&format!("/moved?start={START}&end={}&step=60", START + 120)),
        1 => counting(request),
        _ => redirect(&elsewhere),
    });
    let shell = Shell::with(&[("STOCHPACK_PROMETHEUS_TOKEN", "s3cret")]);
    assert_eq!(import(&shell, &mock.url, 3, &[]).succeeded().out, THREE_SLOTS);
    import(&shell, &mock.url, 3, &[]).assert_failed(1, &[&other.url, "not followed"]);
    assert!(other.requests().is_empty());
}

#[test]
fn a_private_certificate_is_trusted_only_when_given() {
    let (mock, certificate) = Mock::secure(|request, _| counting(request));
    let shell = Shell::new();
    import(&shell, &mock.url, 3, &[]).assert_failed(1, &["TLS failed", "--ca-file"]);
    shell.write("ca.pem", &certificate);
    assert_eq!(import(&shell, &mock.url, 3, &["--ca-file=ca.pem"]).succeeded().out, THREE_SLOTS);
}

#[test]
fn there_is_no_default_url_and_label_names_are_checked() {
    let shell = Shell::new();
    shell.run(&["import", "prometheus", "--preset=pve"]).assert_failed(2, &["<URL>"]);
    shell
        .run(&["import", "prometheus", "--preset=pve", "--show-query", "--match=a}=b"])
        .assert_failed(2, &["not the name of a label"]);
}

#[test]
fn negative_samples_become_gaps_with_a_warning() {
    let mock = Mock::start(|request, _| match counting(request) {
        Answer::Reply(status, body) => Answer::Reply(status, body.replace(r#""1""#, r#""-1""#)),
        other => other,
    });
    let run = import(&Shell::new(), &mock.url, 3, &[]).succeeded();
    run.assert_says(&["1 negative sample, the first at 2025-01-14T00:01:00Z", "clamp_min"]);
    assert_eq!(run.out, THREE_SLOTS.replace(",1\n", ",\n"));
}

#[test]
fn a_wrong_path_prefix_is_shown() {
    let mock = Mock::start(|_, _| Answer::Reply(404, String::new()));
    let url = format!("{}/wrong", mock.url);
    import(&Shell::new(), &url, 3, &[]).assert_failed(1, &[&format!("{url} answered HTTP 404")]);
}

#[test]
fn every_limit_and_timeout_shrinks_the_range_until_it_passes() {
    let limits = [
        (503, "query timed out in expression evaluation"),
        (504, "<html><title>Gateway Time-out</title></html>"),
        (400, "exceeded maximum resolution of 11,000 points"),
        (422, "(err-mimir-max-chunks-per-query)"),
        (422, "(err-mimir-max-chunks-bytes-per-query)"),
        (422, "(err-mimir-max-estimated-chunks-per-query)"),
        (422, "(err-mimir-max-series-per-query)"),
        (422, "(err-mimir-max-estimated-memory-consumption-per-query)"),
        (422, "(err-mimir-max-query-length)"),
        (400, "(err-mimir-max-total-query-length)"),
        (422, "exceeded chunks limit"),
        (422, "exceeded bytes limit"),
        (422, "failed to send samples"),
        (422, "exceeded series limit"),
        (422, "failed to send series"),
        (400, "the query time range exceeds the limit"),
        (422, "-search.maxSamplesPerQuery"),
        (422, "-search.maxSamplesPerSeries"),
        (422, "timeout exceeded while fetching data"),
        (422, "too many points for the given step"),
        (422, "not enough memory for processing"),
        (422, "the number of matching timeseries exceeds 300000"),
        (422, "-search.maxResponseSeries"),
        (0, "no answer"),
    ];
    for (status, text) in limits {
        let mock = Mock::start(move |request, before| match times(request).count() {
            _ if status == 0 && before == 0 => Answer::Hang,
            289.. if status > 0 => failure(status, text),
            _ => counting(request),
        });
        let timeout = if status == 0 { "--timeout=2s" } else { "--timeout=1m" };
        let run = import(&Shell::new(), &mock.url, 14 * 288, &["--retries=0", timeout]).succeeded();
        assert_eq!(
            run.out.lines().filter(|line| !line.ends_with(',')).count(),
            1 + 14 * 288,
            "{text}"
        );
        let form = &mock.requests()[0].form;
        assert_eq!([&form["nocache"], &form["partial_response"]], ["1", "false"]);
    }
}

#[test]
fn what_no_shorter_range_cures_fails_soon_and_says_why() {
    let echoed = format!("error when executing query={}: unparsed data", "x".repeat(2000));
    let faults = [
        (400, "(err-mimir-max-query-expression-size-bytes)", 1, 2, "size-bytes"),
        (400, "(err-mimir-query-blocked)", 1, 2, "query-blocked"),
        (422, "too long query; got 20000 bytes", 1, 2, "too long query"),
        (422, &echoed, 1, 2, "x: unparsed data"),
        (422, "(err-mimir-max-series-per-query)", 7, 1, "--match"),
        (503, "query timed out", 7, 1, "query timed out"),
    ];
    for (status, text, requests, code, advice) in faults {
        let text = text.to_string();
        let mock = Mock::start(move |_, _| failure(status, &text));
        import(&Shell::new(), &mock.url, 4032, &["--retries=0"]).assert_failed(code, &[advice]);
        assert_eq!(mock.requests().len(), requests);
    }
}
