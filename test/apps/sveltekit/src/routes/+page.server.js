import { fail } from '@sveltejs/kit';

export const load = ({ cookies }) => ({ last: cookies.get('last') ?? 'nobody' });

export const actions = {
  async default({ request, cookies }) {
    const form = await request.formData();
    if (!form.get('name')) return fail(400, { message: 'A name is needed' });
    cookies.set('last', form.get('name'), { path: '/' });
    return { message: `Thanks, ${form.get('name')}, for ${await form.get('file').text()}` };
  },
};
