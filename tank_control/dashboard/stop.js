// The Stop button and its message. Stop goes by a request of its own, so it needs neither the page's socket nor the
// server that built the page. What became of it is kept through a reload, and is checked against every refresh.
const stopButton = (() => {
  const ANSWER_MS = 8000; // the server gives up on a plant sooner
  const CONFIRMATION_MS = 4000; // for which a confirmation is shown with no refresh to back it
  const NO_ANSWER = "the dashboard did not answer";
  const CUT_POWER = "If the rig must stop now, cut its power.";

  const storageKey = () => `stop ${location.pathname}${location.search}`;

  // {time, rigs: {namespace: {name, failure, note, runs}}, delivered, message, partial}.
  // A rig with no failure has confirmed. `partial`: one that had confirmed has since been taken off the list.
  let record;
  let asking = false;
  let answeredAt = -Infinity;
  let presses = 0;

  function load() {
    if (record !== undefined) return;
    try {
      record = JSON.parse(sessionStorage.getItem(storageKey()));
    } catch {
      record = null;
    }
  }

  function save(newRecord) {
    record = newRecord;
    try {
      sessionStorage.setItem(storageKey(), JSON.stringify(record));
    } catch {} // with storage turned off, the message lasts until the next reload
  }

  async function press(button) {
    const number = ++presses;
    const time = new Date().toTimeString().slice(0, 8);
    const namespace = button.dataset.rig;
    const known = namespace ? { [namespace]: { name: button.dataset.rigName } } : link.rigs();
    const rigs = Object.fromEntries(Object.entries(known).map(([key, { name }]) => [key, { name, failure: NO_ANSWER }]));
    save({ time, rigs, delivered: false });
    asking = true;
    show(false);

    function finish(answer) {
      if (number !== presses) return;
      asking = false;
      answeredAt = performance.now();
      if (answer) {
        save({ time, rigs: answer.rigs, message: answer.message, delivered: true });
        link.sawStop(answer.ticket);
      }
    }
    // The request is left to run: a Stop that comes late is better than none.
    const timer = setTimeout(finish, ANSWER_MS);
    const query = namespace ? `?${new URLSearchParams({ name: namespace })}` : "";
    const request = fetch(`/stop${query}`, { method: "POST", keepalive: true });
    const answer = await request.then((response) => response.json()).catch(() => null);
    clearTimeout(timer);
    finish(answer?.rigs ? answer : null);
  }

  // Bring the record up to date with a refresh that was asked for at `askedAt`.
  function review(present, askedAt) {
    load();
    if (!record || asking || askedAt < answeredAt || Object.keys(record.rigs).length === 0) return;
    for (const [namespace, rig] of Object.entries(record.rigs)) {
      if (present[namespace]?.stopped) {
        rig.failure = "";
      } else if (!rig.failure) {
        delete record.rigs[namespace]; // it has been resumed, or can no longer vouch for its stop
        record.partial = true;
      }
      rig.runs = present[namespace]?.runs;
    }
    const settled = Object.values(record.rigs).every((rig) => !rig.failure);
    save(record.partial && settled ? null : record);
  }

  function describe(live) {
    if (asking) return ["Asking to stop…", "warn"];
    if (!record) return ["", ""];
    if (record.message) return [record.message, "bad"];
    const rigs = Object.values(record.rigs);
    const failed = rigs.filter((rig) => rig.failure);
    const running = failed.filter((rig) => rig.runs && live);
    const names = running.map((rig) => rig.name).join(", ");
    const retry = `${names} ${running.length === 1 ? "is" : "are"} running. Press Stop again.`;
    if (!record.delivered && (failed.length > 0 || rigs.length === 0)) {
      const advice = running.length > 0 ? `, and ${retry}` : `. ${CUT_POWER}`;
      return [`Stop NOT confirmed (${record.time}): ${NO_ANSWER}${advice}`, "bad"];
    }
    if (failed.length > running.length) {
      const reasons = failed.map((rig) => `${rig.name}: ${rig.runs && live ? "it is running" : rig.failure}`);
      return [`Stop NOT confirmed (${record.time}) by ${reasons.join("; ")}. ${CUT_POWER}`, "bad"];
    }
    if (failed.length > 0) return [`The stop at ${record.time} did not get through, and ${retry}`, "bad"];
    if (!live && performance.now() - answeredAt > CONFIRMATION_MS) return ["", ""];
    const plants = rigs.length === 1 ? "the plant" : `all ${rigs.length} plants`;
    const notes = rigs.filter((rig) => rig.note).map((rig) => ` ${rig.name}: ${rig.note}.`);
    return [`Stop confirmed by ${plants}.${notes.join("")}`, notes.length > 0 ? "warn" : "good"];
  }

  function show(live) {
    load();
    const line = document.querySelector("[data-name=stop]");
    const [text, tone] = describe(live);
    if (line && line.textContent !== text) {
      line.textContent = text;
      line.dataset.tone = tone;
    }
  }

  return { press, review, show, isAsking: () => asking, dismiss: () => save(null) };
})();
