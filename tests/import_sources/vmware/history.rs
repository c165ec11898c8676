//! `--history`: the output of Get-Stat and of govc.

use serde_json::json;

use super::{GIB, HOSTS, INFO};
use crate::{Run, Shell};

fn import(shell: &Shell, history: &str, flags: &str) -> Run {
    shell.write("history", history);
    shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], &format!("--history history {flags}"))
}

const GET_STAT: &str = r#"#TYPE VMware.VimAutomation.ViCore.Impl.V1.Stat.FloatSampleImpl
"Value","Timestamp","MetricId","Unit","Entity","EntityId","IntervalSecs","Instance","Uid"
"300","1/13/2025 11:00:00 AM","cpu.usagemhz.average","MHz","renamed","VirtualMachine-vm-1","1800","","/VIServer=admin@vc:443/"
"-1","1/13/2025 10:30:00 AM","cpu.usagemhz.average","MHz","renamed","VirtualMachine-vm-1","1800","","/VIServer=admin@vc:443/"
"100","1/13/2025 10:00:00 AM","cpu.usagemhz.average","MHz","renamed","VirtualMachine-vm-1","1800","","/VIServer=admin@vc:443/"
"999","1/13/2025 10:00:00 AM","cpu.usagemhz.average","MHz","renamed","VirtualMachine-vm-1","1800","0","/VIServer=admin@vc:443/"
"1048576","1/13/2025 10:00:00 AM","mem.consumed.average","KB","renamed","VirtualMachine-vm-1","1800","","/VIServer=admin@vc:443/"
"5","1/13/2025 10:00:00 AM","mem.active.average","KB","renamed","VirtualMachine-vm-1","1800","","/VIServer=admin@vc:443/"
"777","1/13/2025 10:00:00 AM","cpu.usagemhz.average","MHz","db","VirtualMachine-vm-99","1800","","/VIServer=admin@vc:443/"
"#;

#[test]
fn get_stat_is_joined_by_id() {
    let shell = Shell::new();
    import(&shell, GET_STAT, "--timezone Europe/Berlin")
        .succeeded()
        .assert_says(&["hide shorter bursts", "no history: 'db'"]);
    assert_eq!(
        shell.read("c/cpu.csv"),
        "time,web\n2025-01-13T09:00:00Z,100\n2025-01-13T09:30:00Z,\n2025-01-13T10:00:00Z,300\n"
    );
    assert_eq!(shell.samples("mem", "web")[0], Some(GIB));
    assert_eq!(
        (&shell.manifest()["hard"], &shell.manifest()["limit"]),
        (&json!(["mem"]), &json!([]))
    );
    assert!(!shell.everything().contains("admin@"));
    let placement = &shell.line("evaluate --cluster c --format json").json()["placement"];
    assert_eq!(placement, &json!({"web": "esx1", "db": "esx1"}));
}

#[test]
fn a_later_export_keeps_the_history() {
    let shell = Shell::new();
    import(&shell, GET_STAT, "").succeeded();
    let again =
        shell.import_sheets(&[("vInfo", INFO), ("vHost", HOSTS)], "--vcpu-ratio 6").succeeded();
    assert!(!again.out.contains("Get-Stat"));
    assert_eq!(shell.samples("cpu", "web"), [Some(100.0), None, Some(300.0)]);
    assert_eq!(
        (&shell.manifest()["hard"], &shell.manifest()["limit"]),
        (&json!(["mem"]), &json!(["vcpus"]))
    );
}

#[test]
fn new_samples_of_one_resource_keep_the_other() {
    let shell = Shell::new();
    import(&shell, GET_STAT, "").succeeded();
    let later = "Entity,MetricId,Timestamp,Value\nweb,cpu.usagemhz.average,2025-01-13T11:30Z,400\n";
    import(&shell, later, "").succeeded();
    assert_eq!(shell.samples("cpu", "web"), [Some(100.0), None, Some(300.0), Some(400.0)]);
    assert_eq!(shell.samples("mem", "web")[0], Some(GIB));
    assert_eq!(shell.manifest()["history"]["resources"], json!(["cpu", "mem"]));
}

#[test]
fn without_ids_names_are_joined_and_memory_stays_at_its_size() {
    let shell = Shell::new();
    let table = "Entity;MetricId;Timestamp;Value\nweb;cpu.usagemhz.average;13.01.2025 10:00:00;1,5\n\
                 web;cpu.usagemhz.average;13.01.2025 10:05:00;2\nweb;cpu.demand.average;13.01.2025 10:00:00;3\n\
                 web;cpu.demand.average;13.01.2025 10:05:00;4\n";
    import(&shell, table, "").succeeded();
    assert_eq!(shell.samples("cpu", "web"), [Some(3.0), Some(4.0)]);
    assert_eq!(shell.manifest()["limit"], json!(["mem"]));
    shell.line("rebalance --cluster c").succeeded();
}

#[test]
fn govc_replies_are_read_in_either_case_and_end_to_end() {
    let reply = |id: &str, cpu: [i32; 3]| {
        let times = ["11:15:41", "10:45:41", "10:15:40"]
            .map(|time| json!({"Timestamp": format!("2025-01-13T{time}.6Z"), "Interval": 1800}));
        json!({"Sample": [{"Entity": {"Type": "VirtualMachine", "Value": id}, "SampleInfo": times, "Value": [
            {"Name": "cpu.usagemhz.average", "Instance": "", "Value": cpu},
            {"Name": "cpu.usagemhz.average", "Instance": "1", "Value": [9, 9, 9]},
            {"Name": "mem.consumed.average", "Instance": "", "Value": [1, 1, 1]}]}]})
        .to_string()
    };
    let keys = ["Sample", "Entity", "Value", "Timestamp", "Interval", "Name", "Instance"];
    let newer = keys
        .iter()
        .fold(reply("vm-2", [6, -1, 4]), |text, key| text.replace(key, &key.to_lowercase()));
    let shell = Shell::new();
    import(&shell, &(reply("vm-1", [3, 2, 1]) + "\n" + &newer), "").succeeded();
    assert_eq!(shell.samples("cpu", "web"), [Some(1.0), Some(2.0), Some(3.0)]);
    assert_eq!(shell.samples("cpu", "db"), [Some(4.0), None, Some(6.0)]);
}

#[test]
fn a_history_that_does_not_fit_is_refused() {
    let shell = Shell::new();
    import(&shell, &GET_STAT.replace("vm-1", "vm-50"), "")
        .assert_failed(2, &["history: it has no sample", "same vCenter"]);
    let shares = GET_STAT.replace("usagemhz", "usage").replace("consumed", "usage");
    import(&shell, &shares, "").assert_failed(2, &["'cpu.usage.average'"]);
    import(&shell, &GET_STAT.replace("1/13/", "1/2/"), "")
        .assert_failed(2, &["line 3", "--date-order"]);
    import(&shell, r#"{"sample": [{"entity": 5"#, "").assert_failed(2, &["govc metric.sample"]);
    import(&shell, "time,web\n0,1\n", "").assert_failed(2, &["no column 'EntityId'"]);
    assert!(!shell.folder.path().join("c/cluster.json").exists());
}
