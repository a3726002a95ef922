def test_the_cache_is_shown_and_only_its_own_files_are_cleared(cli, train, tmp_path, monkeypatch):
    monkeypatch.setenv("EMGDL_CACHE", str(tmp_path))
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/mine.txt").write_text("mine")
    assert "is empty" in cli("cache")[1]
    train("model=logreg")
    assert " MB in " in cli("cache")[1]
    assert "Removed" in cli("cache", "--clear")[1]
    assert [file.name for file in tmp_path.rglob("*")] == ["notes", "mine.txt"]
