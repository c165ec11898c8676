//! Columns of numbers that are no demand.

use stochpack_io::Layout;

use crate::support::*;

const A_AND_B: &str = "0 +1; demand: a [1.5, 3.0] b [2.0, 4.0]";

fn with_peaks(text: &str) -> String {
    Desk::with(|options| options.peaks = true).show(text)
}

#[test]
fn ids_and_row_numbers_are_no_services() {
    for name in ["id", "ID", "index", "#", "No.", "row_number", "Unnamed: 0", "level_0", "sampleId"]
    {
        assert_eq!(show(format!("{name},time,a,b\n17,0,1.5,2\n18,1,3,4\n")), A_AND_B, "{name}");
    }
    assert_eq!(show("time,a,b,id\n0,1.5,2,7\n1,3,4,9\n"), A_AND_B);
    assert_eq!(show("Unnamed: 0.1,Unnamed: 0,time,a,b\n0,0,0,1.5,2\n1,1,1,3,4\n"), A_AND_B);
    assert_eq!(show("time,a,b,__index_level_0__\n0,1.5,2,9\n1,3,4,2\n"), A_AND_B);
    assert_eq!(show("time,run_id,a,b\n0,7,1.5,2\n1,7,3,4\n"), A_AND_B);
    assert_eq!(show("id,time,a\n1,0,5\n2,1,6\n"), "0 +1; demand: a [5.0, 6.0]");
    assert_eq!(show("id,time,Kunde,value\n1,0,a,1.5\n2,0,b,2\n3,1,a,3\n4,1,b,4\n"), A_AND_B);
    assert_eq!(show("time,id,value\n0,7,1\n0,8,2\n"), "0 +1; demand: 7 [1.0] 8 [2.0]");
}

#[test]
fn counts_and_intervals_are_left_out() {
    for name in [
        "samples",
        "SampleCount",
        "n",
        "interval",
        "IntervalSecs",
        "duration_s",
        "_span",
        "sample_no",
    ] {
        let mut desk = Desk::new();
        assert_eq!(desk.show(format!("time,{name},a,b\n0,60,1.5,2\n1,60,3,4\n")), A_AND_B);
        desk.assert_warned(name);
        assert_eq!(show(format!("time,vm,{name},cpu\n0,a,60,2\n")), "0 +1; cpu: a [2.0]");
    }
    assert_eq!(show("time,vm,count\n0,a,60\n"), "0 +1; count: a [60.0]");
}

#[test]
fn a_service_keeps_a_name_that_its_figures_do_not_fit() {
    let names = "id,count,interval,idle,user,web,web-max,db-avg,db-min";
    let text = format!("t,{names}\n0,0.5,0.5,1,1,2,1,3,1,2\n1,0.7,0.7,9,1,2,2,4,1,2\n");
    assert_eq!(Desk::new().demand(text).unwrap().services().join(","), names);
    assert_eq!(
        Desk::new().demand("t,job,job-low,job-high\n0,2,1,3\n").unwrap().services().len(),
        3
    );
    let mut desk = Desk::with(|options| options.layout = Some(Layout::Wide));
    assert_eq!(desk.demand("t,count,a_avg,a_max\n0,1,2,3\n").unwrap().services().len(), 3);
}

#[test]
fn the_average_is_read_or_the_maximum_for_peaks() {
    let headers = [
        "value_min,value_avg,value_max",
        "Minimum,Average,Maximum",
        "min(value),avg(value),max(value)",
        "Min,CounterValue,Max",
    ];
    for header in headers {
        let text =
            format!("itemid,clock,num,{header}\n7,1736811000,60,1,2,5\n7,1736814600,59,2,3,6\n");
        assert!(show(&text).ends_with(": 7 [2.0, 3.0]"), "{header}: {}", show(&text));
        assert!(with_peaks(&text).ends_with(": 7 [5.0, 6.0]"), "{header}");
    }
    let two = "t,vm id,min cpu,max cpu,avg cpu,MemAvg,MemPeak,mem_p95\n0,a,1,5,2,20,50,40\n";
    assert_eq!(show(two), "0 +1; cpu: a [2.0]; mem: a [20.0]");
    assert_eq!(with_peaks(two), "0 +1; cpu: a [5.0]; mem: a [50.0]");
    assert_eq!(
        show("t,vm,AVERAGE,STANDARD_DEVIATION\n0,a,2,1\n1,a,3,1\n"),
        "0 +1; demand: a [2.0, 3.0]"
    );
    let rows = "t,vm,metric,value\n0,a,cpu_avg,2\n0,a,cpu_max,5\n";
    assert_eq!(show(rows), "0 +1; cpu_avg: a [2.0]");
    assert_eq!(with_peaks(rows), "0 +1; cpu_max: a [5.0]");
}

#[test]
fn a_wide_table_may_have_several_statistics_for_each_service() {
    for header in ["a_min,a_avg,a_max,b_avg,b_max", "a (min),a (mean),a (max),b (mean),b (max)"] {
        let text = format!("t,{header}\n0,1,1.5,7,2,8\n1,1,3,9,4,6\n");
        assert_eq!(show(&text), A_AND_B);
        assert_eq!(with_peaks(&text), "0 +1; demand: a [7.0, 9.0] b [8.0, 6.0]");
    }
    assert_eq!(show("t,min,avg,max\n0,1,2,3\n"), "0 +1; demand: in [2.0]");
    assert_eq!(show("t,a,b,Max\n0,1,2,2\n1,4,3,4\n2,1,5,5\n").matches('[').count(), 2);
}

#[test]
fn a_processors_states_are_one_resource() {
    let tables = [
        "# hostname;interval;timestamp;CPU;%user;%nice;%system;%iowait;%steal;%idle\n\
         a;600;0;-1;20;0;5;0;0;75\na;600;0;0;40;0;10;0;0;50\na;600;1;-1;30;0;10;0;0;60\n",
        "time,host,cpu,usage_guest,usage_idle,usage_system,usage_user\n\
         0,a,cpu-total,0,75,5,20\n1,a,cpu-total,0,60,10,30\n",
        "time,host,r,b,free,us,sy,id,wa\n0,a,1,0,900,20,5,75,0\n1,a,2,0,800,30,10,60,0\n",
        "time,host,% Idle Time\n0,a,75\n1,a,60\n",
    ];
    for table in tables {
        let mut desk = Desk::new();
        assert_eq!(desk.show(table), "0 +1; cpu: a [25.0, 40.0]", "{table}");
        desk.assert_warned("read cpu as 100 less");
    }
    assert_eq!(show("t,User%,Sys%,Idle%,CPUs\n0,20,5,75,8\n"), "0 +1; cpu: in [25.0]");
    assert_refused(
        Desk::new().demand("t,user,system,nice,iowait\n0,20,5,0,1\n"),
        &["--value-column"],
    );
    assert_refused(Desk::new().demand("t,name,%CPU,CPU\n0,a,20,3\n"), &["two columns hold cpu"]);
    assert_eq!(show("t,user,system,idle\n0,20%,5%,75%\n"), "0 +1; cpu: in [0.25]");
    let mut desk = Desk::with(|options| options.value_columns = vec!["cpu=%user".into()]);
    assert_eq!(desk.show(tables[0]), "0 +1; cpu: a [20.0, 30.0]");
}

#[test]
fn what_is_idle_or_free_is_no_resource() {
    let mut desk = Desk::new();
    assert_eq!(desk.show("t,vm,cpu,cpu_idle,mem_free\n0,a,20,80,7\n"), "0 +1; cpu: a [20.0]");
    desk.assert_warned("what is not used: 'cpu_idle', 'mem_free'");
    assert_eq!(
        show("t,vm,metric,value\n0,a,cpu,20\n0,a,Available MBytes,80\n"),
        "0 +1; cpu: a [20.0]"
    );
    desk.show("t,vm,mem_free\n0,a,7\n");
    desk.assert_warned("by its name it is what is not used");
}

#[test]
fn totals_of_all_instances_are_no_services() {
    assert_eq!(show("t,name,value\n0,sql,5\n0,idle,95\n0,_total,100\n"), "0 +1; demand: sql [5.0]");
    assert_eq!(show("t,a,b,_Total\n0,1.5,2,9\n1,3,4,9\n"), A_AND_B);
    for (name, first, second) in [("_Total", 9.0, 9.0), ("Total", 3.5, 7.0), ("Average", 1.75, 3.5)]
    {
        let rows = format!("0,a,1.5\n0,b,2\n0,{name},{first}\n1,a,3\n1,b,4\n1,{name},{second}\n");
        assert_eq!(show(format!("t,vm,value\n{rows}")), A_AND_B, "{name}");
    }
}

#[test]
fn each_guess_is_explained() {
    let mut desk = Desk::new();
    desk.show("id,itemid,clock,value\n1,7,1736811000,2\n2,7,1736811060,3\n");
    assert_eq!(
        desk.reader.understanding().sources[0].notes[..3],
        [
            "took 'clock' for the time, because of its name, and because it holds times since 1970",
            "left out, as they number the rows: 'id'",
            "took 'itemid' for the service, because of its name"
        ]
    );
}
