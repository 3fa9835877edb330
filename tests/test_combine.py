"""Divide-and-combine: exactness, sources, summaries, clusters and selection."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import subgroupsurv as sgs
from subgroupsurv.combine import workers
from subgroupsurv.combine.checkpoints import Version1Reader
from subgroupsurv.combine.design import make_reader
from subgroupsurv.combine.divided_cox import DividedCox

REFERENCE = Path(__file__).parent / "reference"
COLON, STAYS = sgs.load_dataset("colon"), sgs.load_dataset("colon_stays")
COX = sgs.Cox("Surv(time, status) ~ rx + scale(age) + C(extent)", strata="etype", cluster="id")
ILLNESS = sgs.MultiState(
    [tuple(pair) for pair in STAYS[["from", "to"]].dropna().drop_duplicates().to_numpy()], "treated", "node4"
)


def split(model, *arguments, **options):
    return sgs.DivideAndCombine(model, *arguments, random_state=0, **options)


def assert_same_fit(found, expected):
    assert found.converged_
    assert_allclose(found.coef_, expected.coef_, rtol=1e-8, atol=1e-10)
    assert_allclose(found.cov_, expected.cov_, rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("n_subsets", [5, 100])
def test_pooled_risk_sets_give_the_full_cox_fit(n_subsets):
    combined, full = split(COX, n_subsets).fit(COLON), COX.fit(COLON)
    assert combined.method_ == "pooled risk sets" and combined.n_subsets_ == n_subsets
    assert_same_fit(combined, full)
    pd.testing.assert_frame_equal(
        combined.survival_curves(COLON[:2], [400]), full.survival_curves(COLON[:2], [400]), rtol=1e-8
    )


@pytest.mark.parametrize("n_subsets", [5, 40])
def test_pooled_risk_sets_give_the_full_multistate_fit(n_subsets):
    combined, full = split(ILLNESS, n_subsets).fit(STAYS), ILLNESS.fit(STAYS)
    assert_same_fit(combined, full)
    pd.testing.assert_frame_equal(
        *(fit.predict_probabilities(STAYS[:1], [900]) for fit in (combined, full)), rtol=1e-8
    )


def test_start_stop_rows_weights_and_offsets():
    df = sgs.load_dataset("cgd").assign(w=lambda rows: 0.5 + rows.id % 3)
    model = sgs.Cox(
        "Surv(tstart, tstop, status) ~ treat + age", cluster="id", weights="w", offset="height / 200"
    )
    assert_same_fit(split(model, ratios=[1, 2, 3], split="simple").fit(df), model.fit(df))


def test_large_messages_fall_back_to_summed_scores():
    combined, full = split(COX, 5, max_message_bytes=0).fit(COLON), COX.fit(COLON)
    assert combined.method_ == "summed scores" and "own risk sets" in str(combined)
    assert 0 < (abs(combined.coef_ - full.coef_) / full.se_).max() < 0.3


@pytest.mark.parametrize("weight", ["information", "variance", "size"])
def test_one_round_with_one_subset_is_the_plain_fit(weight):
    assert_same_fit(split(COX, 1, weight, refine=False).fit(COLON), COX.fit(COLON))


def test_frailty_fits_are_close_to_the_full_fit():
    df = sgs.simulate.gamma_frailty(600, random_state=0)
    full = sgs.Frailty(df.attrs["formula"]).fit(df)
    for refine in (True, False):
        combined = split(full, 3, refine=refine).fit(df)
        assert (abs(combined.coef_ - full.coef_) < full.se_).all()
        assert abs(combined.frailty_variance_ - full.frailty_variance_) < 1.5 * full.frailty_variance_se_


def test_a_frailty_split_counts_the_clusters_of_a_stratum():
    df = sgs.simulate.gamma_frailty(160, random_state=0).assign(region=lambda rows: rows.id % 40)
    model = sgs.Frailty("Surv(time, status) ~ x1", strata="region")
    assert_allclose(split(model).fit(df).frailty_variance_, model.fit(df).frailty_variance_, rtol=1e-4)
    with pytest.raises(sgs.InputError, match="absorbs"):
        split(model, 4).fit(df)


def test_untidy_folders_fit_or_name_the_file(tmp_path):
    df = sgs.load_dataset("gbsg").assign(arm=lambda rows: rows.hormon.map({0: "no", 1: "yes"}))
    model = split(sgs.Cox("Surv(rfstime, status) ~ arm + meno"), 2)
    files = {"a": df[:300], "b": df[300:680].astype({"status": bool}), "c": df[680:].assign(arm=np.nan)}
    for name, rows in (files | {"empty": df[:0], "void": df[:0]}).items():
        rows.to_parquet(tmp_path / f"{name}.parquet")
    with pytest.warns(sgs.MissingDataWarning):
        assert model.fit(tmp_path).n_rows_ == 680
    files["a"].drop(columns="meno").to_parquet(tmp_path / "d.parquet")
    with (
        pytest.warns(sgs.MissingDataWarning),
        pytest.warns(sgs.DataWarning, match="'meno' is not in .*d.parquet"),
    ):
        model.fit(tmp_path)
    files["a"].to_parquet(tmp_path / "d.parquet")
    with pytest.warns(sgs.MissingDataWarning), pytest.warns(sgs.DataWarning, match="is a copy"):
        assert model.fit(tmp_path).n_rows_ == 680
    (tmp_path / "README.txt").write_text("The registry")
    with pytest.raises(sgs.InputError, match=r"README.*\*\.parquet"):
        model.fit(tmp_path)


def test_a_file_that_is_reached_twice_is_refused(tmp_path):
    import dask.dataframe as dd

    model = split(COX, 2)
    COLON.to_csv(text := f"{tmp_path}/a.csv")
    (folder := tmp_path / "folder").mkdir()
    COLON.to_parquet(file := f"{folder}/a.parquet")
    COLON.to_parquet("memory://twice/a.parquet")
    (link := tmp_path / "link.parquet").symlink_to(file)
    paths = [[folder, file], [f"{folder}/*", link], [f"file://{file}", file], [text, f"{tmp_path}/*.csv"]]
    frames = [dd.read_parquet([file, file]), dd.read_parquet([file, str(link)]), dd.read_csv([text, text])]
    for data in [*paths, *frames, ["memory://twice", "memory://twice/a.parquet"]]:
        with pytest.raises(sgs.InputError, match="listed twice"):
            model.fit(data)


def test_rows_that_files_or_partitions_share_get_a_warning(tmp_path):
    import dask.dataframe as dd

    model = split(sgs.Cox("Surv(rfstime, status) ~ age"), 2)
    df = sgs.load_dataset("gbsg")
    df[:400].to_parquet(tmp_path / "old.parquet")
    df[400:].to_parquet(tmp_path / "new.parquet")
    assert not model.fit(tmp_path).notes_
    df[300:].to_parquet(tmp_path / "new.parquet")
    with pytest.warns(sgs.DataWarning, match="in common.*new.parquet.*old.parquet"):
        model.fit(tmp_path)
    with pytest.warns(sgs.DataWarning, match="in common.*partition 1"):
        model.fit(dd.concat([dd.from_pandas(df, npartitions=1)] * 2))


def test_text_files_and_addresses_fit(tmp_path):
    df = COLON.assign(id=(COLON.id + 10**17).astype("Int64"), rx=COLON.rx.astype(str))
    for number, rows in enumerate([df[:900], df[900:]]):
        rows.to_csv(tmp_path / f"{number}.csv.gz", index=False)
        rows.to_parquet(f"memory://registry/{number}.parquet")
        rows.to_csv(f"memory://text/{number}.csv", index=False)
    for data in (tmp_path, f"file://{tmp_path}/*.csv.gz", "memory://registry", "memory://text"):
        assert_same_fit(split(COX, 2).fit(data), COX.fit(df))
    df.to_csv(semicolons := tmp_path / "_other.csv", sep=";")
    assert_same_fit(split(COX, 2).fit(semicolons), COX.fit(df))


def test_a_small_array_does_not_keep_its_subset_mapped():
    with workers.Store(budget=0) as store:
        kept = store.keep((np.zeros(10**5), np.zeros(3)))
    assert len(kept.parts) == 2  # the pickle, and the large array


def test_clusters_spread_over_files_and_spilled_to_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(workers, "MEMORY_BUDGET", 0)
    for number, (_, rows) in enumerate(COLON.groupby(["etype", "rx"])):  # each file lacks two levels of rx
        rows.to_parquet(tmp_path / f"{number}.parquet")
    assert_same_fit(split(COX, 4).fit(tmp_path), COX.fit(COLON))


def test_auto_keeps_ten_events_per_coefficient():
    combined = split(COX).fit(COLON[:400])
    assert combined.n_subsets_ > 1 and combined.subsets_.events.min() >= 10 * len(combined.coef_)


def test_a_failing_subset_is_named():
    with pytest.raises(sgs.InputError, match=r"Subset 1, 2, 3 of 3: The fit did not converge"):
        split(sgs.Cox("Surv(time, status) ~ node4", max_iter=1), 3, refine=False).fit(COLON)


def test_a_run_resumes_and_refuses_foreign_summaries(tmp_path):
    model = split(sgs.Cox("Surv(time, status) ~ node4"), 3, refine=False, checkpoint=tmp_path)
    expected, (first, *others) = model.fit(COLON).coef_, sorted(tmp_path.glob("*.json"))
    first.unlink()
    written = [path.stat().st_mtime_ns for path in others]
    assert model.fit(COLON).coef_.equals(expected) and first.exists()
    assert [path.stat().st_mtime_ns for path in others] == written
    with pytest.raises(sgs.InputError, match="other data"):
        model.fit(COLON[1:])
    with pytest.raises(sgs.InputError, match="another model"):
        model.set_params(model__ties="breslow").fit(COLON)


SITES = {
    "cox": (sgs.Cox("Surv(time, status) ~ rx + node4", strata="etype", cluster="id"), COLON[:400]),
    "frailty": (sgs.Frailty("Surv(futime, status) ~ trt + risk"), sgs.load_dataset("retinopathy")),
    "multistate": (ILLNESS, STAYS[:200]),
}


@pytest.mark.parametrize("kind", SITES)
def test_summaries_of_version_1_still_open(kind):
    model, df = SITES[kind]
    stored = sgs.combine_summaries(model, [REFERENCE / f"subset_summary_v1_{kind}.json"])
    assert_allclose([stored.coef_, stored.se_], [model.fit(df).coef_, model.se_], rtol=1e-5)
    if kind == "multistate":
        pd.testing.assert_frame_equal(
            *(fit.predict_probabilities(df[:1], [900]) for fit in (stored, model)), rtol=1e-6
        )


def test_version_1_split_long_ids_as_floats():
    ids = 10**17 + np.arange(100)
    reader = make_reader(DividedCox(sgs.Cox("Surv(time, status) ~ age", cluster="id")), COLON)
    old = Version1Reader(reader.kind, reader.schema)
    for column in (ids, pd.array(ids), pd.Categorical(ids)):
        frame = pd.DataFrame({"id": column})
        assert (old.keys(frame) == reader.keys(pd.DataFrame({"id": ids.astype(float)}))).all()
        assert len(set(reader.keys(frame))) == 100


def test_bad_summaries_are_refused(tmp_path):
    (model, _), path = SITES["cox"], REFERENCE / "subset_summary_v1_cox.json"
    with pytest.raises(sgs.InputError, match="same rows"):
        sgs.combine_summaries(model, [path, path])
    with pytest.raises(sgs.InputError, match="another model"):
        sgs.combine_summaries(COX, [path])
    for change, message in [({"version": 99}, "Upgrade"), ({"estimate": [1.0]}, "damaged")]:
        (tmp_path / "bad.json").write_text(json.dumps(json.loads(path.read_text()) | change))
        with pytest.raises(sgs.InputError, match=message):
            sgs.SubsetSummary.from_json(tmp_path / "bad.json")


def test_a_cluster_gives_the_local_answer_even_if_a_worker_stops(monkeypatch):
    import dask.dataframe as dd
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with (
        LocalCluster(
            dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        model, total, stopped = split(COX, 4, client=client), workers.Pool.total, []
        assert_same_fit(model.fit(dd.from_pandas(COLON, npartitions=3)), COX.fit(COLON))

        def stop_a_worker(pool, work):
            if pool.n_rounds == 2:
                holder = client.who_has(pool.handles[0])[pool.handles[0].key][0]
                stopped.append(
                    next(nanny for nanny in cluster.workers.values() if nanny.worker_address == holder)
                )
                client.sync(stopped[0].close)
            return total(pool, work)

        monkeypatch.setattr(workers.Pool, "total", stop_a_worker)
        assert_same_fit(model.fit(COLON), COX)
        assert len(stopped) == 1 and client.submit(sum, [1, 2]).result() == 3 and len(client.nthreads()) == 1


@pytest.mark.parametrize("penalty", ["lasso", "scad", "mcp"])
def test_selection_keeps_the_strong_terms(penalty):
    df = sgs.simulate.clayton_oakes(4000, 24, random_state=0)
    model = split(sgs.Cox(df.attrs["formula"], strata="outcome", cluster="id"), 3)
    selection, truth = sgs.AdaptiveLasso(model, penalty=penalty).fit(df), pd.Series(df.attrs["coef"])
    assert (
        set(truth.index[truth > 0.3]) <= set(selection.selected_)
        and (selection.coef_[truth == 0] != 0).sum() <= 1
    )
    kept = selection.selected_
    precision = pd.DataFrame(np.linalg.inv(selection.model_.cov_), truth.index, truth.index)
    assert_allclose(
        selection.cov_.loc[kept, kept], np.linalg.inv(precision.loc[kept, kept]), rtol=1e-6, atol=1e-12
    )


def test_a_patient_with_a_gap_is_predicted_as_by_the_plain_fit():
    patients = STAYS[:2].assign(treated=[1, np.nan])
    with pytest.warns(sgs.MissingDataWarning):
        found, whole = (
            m.fit(STAYS).predict_probabilities(patients, [900]) for m in (split(ILLNESS), ILLNESS)
        )
    pd.testing.assert_frame_equal(found, whole, rtol=1e-8)
