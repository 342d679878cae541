// Open alarms, with the messages that an RTU's table has for answering them.

import { confirm } from './actions.js';
import { get } from './api.js';
import { button, faint, h, labelled, row, select, sheet, table, toolbar } from './dom.js';
import { badge, dateTime, plain } from './format.js';
import { pager } from './pager.js';
import { poll, rtuChoices, site } from './site.js';
import { t, word } from './words.js';

/**
 * @typedef {{message: string, fields: {name: string, is_text: boolean, in_records: boolean}[], takes_records: boolean}} Answer
 * @typedef {{rtu: number, answers: Answer[], message: string, key: string, time: string, fields: Record<string, unknown>}} Alarm
 */

/** @type {import('./main.js').View} */
export function alarms(signal) {
  const [rtu, search, list] = [select([['', t('All')], ...rtuChoices()]), h('input', { type: 'search' }), sheet()];
  const pages = pager(() => refresh());
  const load = async () => {
    /** @type {Alarm[]} */
    let open = [];
    for (const [number] of rtuChoices((other) => other.link !== 'none' && [0, other.rtu].includes(Number(rtu.value)))) {
      const records = /** @type {Alarm[]} */ (await get(`rtus/${number}/records`));
      const answers = records.length > 0 ? await get(`rtus/${number}/messages`) : [];
      open = open.concat(records.map((record) => ({ ...record, rtu: Number(number), answers })));
    }
    return open.sort((a, b) => Date.parse(b.time) - Date.parse(a.time));
  };
  const refresh = poll(signal, list, 1000, load, (open) => {
    const text = search.value.toLowerCase();
    const found = open.filter((alarm) => `${alarm.key} ${plain(alarm.fields)}`.toLowerCase().includes(text));
    const rows = pages.take(found.slice(pages.offset), found.length).map(listed);
    return table([t('Time'), 'RTU', t('Fields'), t('Key'), ''], rows, text || pages.offset ? t('No alarm matches.') : t('No alarm is open.'));
  });
  const bar = toolbar(labelled(t('Search'), search), labelled('RTU', rtu));
  bar.oninput = () => {
    pages.offset = 0;
    refresh();
  };
  return [bar, list, toolbar(pages.controls)];
}

/** @param {Alarm} alarm */
function fieldsOf({ key, fields }) {
  // What an operator reads is the text. The sizes of texts are only there for the wire.
  const shown = Object.entries(fields).filter(([name, value]) => value !== key && !name.endsWith('_length'));
  const texts = shown.map(([, value]) => value).filter((value) => typeof value === 'string' && value !== '');
  const others = shown.filter(([, value]) => typeof value !== 'string');
  return h('div', {}, h('b', {}, texts.join(' · ')),
    h('div', { class: 'details' }, others.map(([name, value]) => h('span', {}, faint(name), ' ', plain(value)))));
}

/** @param {Alarm} alarm */
function listed(alarm) {
  const isDown = site.status?.rtus.some(({ rtu, link }) => rtu === alarm.rtu && link === 'down');
  const buttons = alarm.answers.filter((answer) => answer.takes_records).map((answer) => button(word(answer.message), () => send(alarm, answer)));
  return row(
    [h('time', {}, dateTime(alarm.time)), [alarm.rtu, ' ', isDown && badge('stale')], fieldsOf(alarm), faint(alarm.key), h('div', { class: 'buttons' }, buttons)],
    { 'data-key': `${alarm.rtu} ${alarm.key}` });
}

/** @param {Alarm} alarm @param {Answer} answer */
function send(alarm, { message, fields }) {
  const inputs = fields.filter(({ name, in_records: inRecords }) => !(inRecords && name in alarm.fields))
    .map(({ name, is_text: isText }) => h('input', isText ? { name } : { name, type: 'number', step: 'any', required: true }));
  const values = () => Object.fromEntries(inputs.map(({ name, type, value }) => [name, type === 'number' ? Number(value) : value]));
  return confirm({
    title: `${word(message)} · RTU ${alarm.rtu} · ${alarm.key}`, verb: t('Send once'), isCommand: true,
    done: t('Sent. The alarm changes when the peer reports it again.'),
    body: [h('div', { class: 'subject' }, fieldsOf(alarm)), inputs.map((input) => labelled(input.name, input))],
    method: 'POST', path: `rtus/${alarm.rtu}/messages/${encodeURIComponent(message)}`,
    data: () => ({ ...values(), records: [alarm.key] }),
  });
}
